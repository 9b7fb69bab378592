#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# rust-slab load and relink, on a real kernel. tools/rust-slab/tests has the finer points.
# shellcheck source=selftests/modules/moved.bash
. ./moved.bash

MAILBOX=$MODULES/mailbox.ko

loaded() { cut -d' ' -f1 /proc/modules | sort; }

a_failed_load_changes_nothing() {
	local before
	before=$(loaded)
	# It needs nf_defrag_ipv4 and nf_defrag_ipv6.
	fails_with "cannot load nf_conntrack: Invalid parameters.*nf_conntrack: .*invalid for parameter" \
		rust-slab load nf_conntrack acct=maybe
	expect "$(loaded)" = "$before"
}

post() { echo "post $1" >/proc/mailbox; }

options_apply() {
	rust-slab load --limit 64 "$MAILBOX" 'greeting=good day'
	expect "$(</sys/module/mailbox/parameters/greeting)" = 'good day'
	# A message takes 24 bytes, and its text 8.
	post one
	post two
	fails_with 'Cannot allocate memory' post three
}

a_relinked_file_loads_with_insmod() {
	rust-slab relink --caches-only --fail-every 2 "$MAILBOX" -o /tmp/mailbox.ko.xz
	insmod /tmp/mailbox.ko.xz
	post one
	fails_with 'Cannot allocate memory' post two
	expect_heap mailbox kmalloc -eq 0
	expect_heap mailbox hooks -eq 1
	expect_heap mailbox live_objects -eq 1
	expect_heap mailbox injected -eq 1
	unloads_cleanly mailbox
}

# debug_means WORD RED_ZONE
debug_means() {
	rust-slab load --debug "$1" "$MAILBOX"
	post one
	eventually 10 test -e /sys/kernel/debug/rust_slab/mailbox:kmalloc-8
	expect_attr mailbox:kmalloc-8 red_zone -eq "$2"
	expect_attr mailbox:kmalloc-8 sanity_checks -eq "$2"
	unloads_cleanly mailbox
}

without_hooks_a_module_must_ask() {
	insmod "$MODULES/patcher.ko"
	trap 'rmmod patcher' EXIT
	fails_with 'mailbox: cannot have a heap: .*live patch.* add --no-hooks' rust-slab load --caches-only "$MAILBOX"
	rust-slab load --no-hooks "$MAILBOX"
	post one
	expect_heap mailbox heap_bytes -eq 32
	expect "$(rust-slab modules --interval 0.05)" '=~' 'mailbox .* no-hooks'
	unloads_cleanly mailbox
}

# The dependency's install line sends the signal, so it comes in the middle of the load.
a_hang_up_changes_nothing() {
	local before status=0
	before=$(loaded)
	# shellcheck disable=SC2016
	echo 'install nf_defrag_ipv4 modprobe -i nf_defrag_ipv4; kill -HUP $PPID' >/etc/modprobe.d/own.conf
	rust-slab load nf_conntrack || status=$?
	expect "$status" -eq 129
	expect "$(loaded)" = "$before"
}

needs_no_room_on_disk() {
	mkdir /tmp/full
	mount -t tmpfs -o size=4k tmpfs /tmp/full
	echo good >/tmp/full/out.ko
	fails_with 'cannot write /tmp/full/out.ko: No space left' rust-slab relink "$MAILBOX" -o /tmp/full/out.ko
	expect "$(ls -A /tmp/full) $(</tmp/full/out.ko)" = 'out.ko good'
	TMPDIR=/tmp/full rust-slab load "$MAILBOX"
	umount /tmp/full
	unloads_cleanly mailbox
}

check "a failed load gives the kernel's reason, and unloads what it brought" a_failed_load_changes_nothing
check "parameters and --limit apply" options_apply
check "a loaded module is refused" fails_with 'mailbox is loaded already' rust-slab load "$MAILBOX"
check "it unloads with nothing left" unloads_cleanly mailbox
check "a relinked file keeps its options under insmod" a_relinked_file_loads_with_insmod
check "--debug on turns the checks on" debug_means on 1
check "--debug off leaves them off" debug_means off 0
check "a kernel without hooks gives its reason, and --no-hooks loads the module" without_hooks_a_module_must_ask
check "a full disk keeps the old file, and does not hinder a load" needs_no_room_on_disk
eventually 20 rmmod rust_slab
mount -t tmpfs tmpfs /etc/modprobe.d
check "a hang-up unloads what the load brought" a_hang_up_changes_nothing
umount /etc/modprobe.d
finish
