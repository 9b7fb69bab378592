#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# rust-slab load, relink and enable, on a real kernel. tools/tests has the finer points.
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
	expect_heap mailbox live_objects -eq 1
	expect_heap mailbox injected -eq 1
	unloads_cleanly mailbox
}

# jbd2 has a soft dependency, for which modprobe would pass over an install line.
modprobe_moves_an_enabled_module() {
	rust-slab enable --debug Z jbd2 >/dev/null
	modprobe jbd2
	expect_heap jbd2 debug = Z
	unloads_cleanly jbd2
}

modprobe_falls_back() {
	OBJCOPY=false modprobe jbd2 2>/dev/null
	expect_log 'rust-slab: jbd2 stays on SLUB: cannot relink'
	has_no_heap jbd2
	rmmod jbd2
	rust-slab disable jbd2
	expect "$(ls /etc/modprobe.d)" = ''
}

check "a failed load gives the kernel's reason, and unloads what it brought" a_failed_load_changes_nothing
check "parameters and --limit apply" options_apply
check "a loaded module is refused" fails_with 'mailbox is loaded already' rust-slab load "$MAILBOX"
check "it unloads with nothing left" unloads_cleanly mailbox
check "a relinked file keeps its options under insmod" a_relinked_file_loads_with_insmod
mount -t tmpfs tmpfs /etc/modprobe.d
check "modprobe moves an enabled module" modprobe_moves_an_enabled_module
check "modprobe loads the stock module if relinking fails" modprobe_falls_back
umount /etc/modprobe.d
finish
