#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Each bug of mailbox.c, which was built with no knowledge of rust_slab, is named.
# shellcheck source=selftests/modules/moved.bash
. ./moved.bash

MAILBOX=$MODULES/mailbox.ko
# What follows a function's name. GCC may add a suffix such as .isra.0.
SITE='[.a-z0-9]*\+0x[0-9a-f]+/0x[0-9a-f]+ \[mailbox\]'

tell() { for command; do echo "$command" >/proc/mailbox; done; }

double_free_is_named() {
	rust-slab load --debug Z "$MAILBOX"
	allow_splat 'rust_slab: mailbox:kmalloc-8: double free'
	tell 'post hello' bounce
	expect_log "mailbox:kmalloc-8: double free, .* caller read_message$SITE"
	expect_heap mailbox errors -eq 1
}

overrun_is_named() {
	allow_splat 'rust_slab: mailbox:kmalloc-8: .*red zone'
	tell 'shout hello'
	expect_log "mailbox:kmalloc-8: .*red zone.*, at offset 5 of"
	expect_log "allocated at shout$SITE"
	expect_heap mailbox errors -eq 2
}

leak_is_named() {
	tell 'post '{1..5} expire expire expire read read
	allow_splat 'rust_slab: mailbox: unloaded with'
	rmmod mailbox
	expect_log 'rust_slab: mailbox: unloaded with 3 live objects'
	expect_log "rust_slab: +3 objects .* from post_message$SITE"
	expect_heap mailbox state = unloaded
	expect "$(rust-slab sites mailbox --json)" '=~' "^[^}]*\"post_message${SITE}[^}]*\"live_objects\": 3,"
	allow_splat 'rust_slab: mailbox:.* destroyed with 3 live'
	give_up mailbox
}

error_paths_are_named() {
	local report status=0
	allow_splat 'rust_slab: mailbox.*(double free|unloaded with|destroyed with)'
	report=$(rust-slab sweep "$MAILBOX" -- sh -ec 'echo post a >/proc/mailbox; echo copy >/proc/mailbox') ||
		status=$?
	echo "$report"
	expect "$status" -eq 3
	expect "$report" '=~' "^with no failure: ok"
	expect "$report" '=~' "failing (mailbox_init|init_module)$SITE: ok"
	expect "$report" '=~' "failing post_message$SITE: FAULTY\s+leaks 1 object \(24 bytes\) from post_message"
	expect "$report" '=~' "failing copy_message$SITE: FAULTY\s+mailbox_message: double free, in copy_message"
	expect "$report" '=~' "FAULTY: [0-9]+ error paths taken, 2 faulty$"
	test ! -e /sys/module/mailbox
	# Only the run that leaked leaves a heap.
	expect "$(echo "$HEAPS"/mailbox*)" = "$HEAPS/mailbox"
	expect_heap mailbox live_objects -eq 1
	give_up mailbox
}

# locker frees the parcel long after the sweep, as it may on SLUB.
memory_that_was_handed_on_stays_good() {
	allow_splat 'rust_slab: courier: unloaded with'
	eventually 20 rmmod rust_slab
	insmod "$MODULES/locker.ko"
	rust-slab sweep "$MODULES/courier.ko" -- true
	expect "$(cat "$HEAPS"/courier*/live_objects | sort -n | tail -1)" -eq 1
	expect "$(<"$PARAMETERS/forgotten_bytes")" -eq 0
	rmmod locker
	eventually 20 rmmod rust_slab
}

a_hang_up_ends_a_sweep_cleanly() {
	local status=0
	# shellcheck disable=SC2016
	rust-slab sweep "$MAILBOX" -- sh -c 'kill -HUP $PPID; exec sleep 1000 3>/proc/mailbox' || status=$?
	expect "$status" -eq 129
	test ! -e /sys/module/mailbox
	has_no_heap mailbox
	test -d /sys/module/rust_slab
}

check "a double free is named" double_free_is_named
check "an overrun is named" overrun_is_named
check "a leak is named at unload, and stays visible" leak_is_named
check "sweep names the error path that leaks and the one that frees twice" error_paths_are_named
check "sweep takes memory that other code holds for no leak, and keeps its heap" memory_that_was_handed_on_stays_good
check "a hang-up ends a sweep, its command and its module, and leaves rust_slab" a_hang_up_ends_a_sweep_cleanly
finish
