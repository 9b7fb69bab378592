#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# check and sweep end with the status that the module deserves.
# shellcheck source=selftests/verdicts/verdicts.bash
. ./verdicts.bash

a_sound_module_is_clean() {
	judged 0 check sound --junit /tmp/result.xml
	says "with guard pages before the objects: ok"
	says "clean: 3 error paths taken, 0 faulty$"
	says "3 of $(readelf -rW "$SUSPECT" | grep -cE 'PLT32 .*alloc') allocation sites reached"
	says "lose_area at $(line_of lose_area) calls vmalloc"
	expect "$(</tmp/result.xml)" '=~' 'tests="7" failures="0" errors="0" skipped="0"'
	test ! -e /sys/module/suspect
	has_no_heap suspect
	expect "$(<"$PARAMETERS/report_burst")" -eq 10
}

a_cgroup_hides_no_site() {
	mkdir /sys/fs/cgroup/job
	echo +memory >/sys/fs/cgroup/cgroup.subtree_control
	echo "$BASHPID" >/sys/fs/cgroup/job/cgroup.procs
	judged 0 sweep sound
	says "clean: 3 error paths taken"
}

a_site_that_is_reached_only_once_is_named() {
	ends_with 4 sweep "$SUSPECT" -- sh -c '[ -e /tmp/done ] || { : >/tmp/done; echo grumble >/proc/suspect; }'
	says "failing grumble[^:]*: not failed: it was not reached again.*1 error path not taken"
}

doing_nothing_is_not_clean() {
	judged 4 check '' --junit /tmp/result.xml
	says "NOTHING EXERCISED"
	expect "$(</tmp/result.xml)" '=~' '<error type="nothing_exercised"'
	judged 4 sweep ''
}

a_command_that_fails_is_an_error() {
	judged 1 check unknown --json --junit /tmp/result.xml
	says "even with no allocation failing, the command ended with status 1"
	says '"verdict": "error"'
	expect "$(</tmp/result.xml)" '=~' '<error type="error" message="even with no'
	ends_with 1 check --timeout 0.2 "$SUSPECT" -- sleep 100
	says "still running after 0.2 s"
	# shellcheck disable=SC2016
	fails_with 'debugfs is not mounted' unshare --mount \
		sh -c 'umount /sys/kernel/debug; rust-slab check "$0" -- true' "$SUSPECT"
}

words_about_the_failure_are_no_fault() {
	allow_splat 'WARNING: no memory'
	judged 0 sweep grumble
}

a_report_with_no_failure_is_a_fault() {
	allow_splat 'rust_slab: suspect.*, caller '
	judged 3 sweep write_freed --debug FZPU
	says "^with no failure: FAULTY.*allocated in write_freed at $(line_of 'write_freed allocates')"
}

a_report_that_is_not_printed_is_a_fault() {
	allow_splat 'rust_slab: suspect.*, caller '
	ends_with 3 sweep "$SUSPECT" -- \
		sh -c "echo 1 >$PARAMETERS/report_burst; echo free_often >/proc/suspect"
	says "more bugs were counted than the log shows"
}

a_warning_is_a_fault() {
	allow_splat 'WARNING'
	judged 3 sweep path_warns --json
	says "failing path_warns[^:]*: FAULTY\s+WARNING: .*in path_warns at $(line_of path_warns)"
	says '"kind": "warning"'
	for _ in 1 2; do
		judged 3 sweep path_warns_once
		says "in path_warns_once at $(line_of path_warns_once)"
	done
}

error_paths_that_leak_are_faults() {
	allow_splat 'rust_slab: suspect.*unloaded with'
	judged 3 check 'path_loses_area path_loses_object'
	says "leaks 1 object \(1,048,576 bytes\) of vmalloc from [^/]*/[^/]*in path_loses_area at $(line_of path_loses_area)"
	says "the call that failed is in path_loses_area at $(line_of 'path_loses_area fails')"
	says "in path_loses_object at $(line_of path_loses_object)"
	says "the call that failed is in path_loses_object at $(line_of 'path_loses_object fails')"
	says "FAULTY: 4 error paths taken, 2 faulty$"
	give_up_all
}

a_wait_without_end_is_a_fault() {
	judged 3 sweep path_waits --timeout 5
	says "still running after 5 s, in path_waits.*in path_waits at $(line_of path_waits)"
}

a_leaked_reference_ends_the_check() {
	judged 3 sweep 'path_pins sound'
	says "FAULTY\s+suspect cannot be unloaded: .* a reference to it has leaked"
	says "3 error paths not tried"
	echo unpin >/proc/suspect
	rmmod suspect
}

# The command stops its parent meanwhile, so that the log is sure to overflow.
a_log_with_holes_is_not_clean() {
	# shellcheck disable=SC2016
	ends_with 5 sweep --heap-only "$SUSPECT" -- \
		sh -c 'kill -STOP $PPID; echo chatter >/proc/suspect; kill -CONT $PPID'
	says "the kernel's log overflowed"
}

check "a sound module is clean, and its other sites are listed" a_sound_module_is_clean
check "a memory cgroup hides no site" a_cgroup_hides_no_site
rmdir /sys/fs/cgroup/job
check "a command that reaches nothing has a status of its own" doing_nothing_is_not_clean
check "a site that only the first run reaches is named" a_site_that_is_reached_only_once_is_named
check "a failing or slow command, or no debugfs, is an error" a_command_that_fails_is_an_error
check "a driver's own words about the failure are no fault" words_about_the_failure_are_no_fault
check "a report that comes only as the heap ends is a fault" a_report_with_no_failure_is_a_fault
check "a report that the rate limit hides is a fault" a_report_that_is_not_printed_is_a_fault
check "a warning is a fault, also one that the kernel gives only once" a_warning_is_a_fault
check "error paths that leak, after kmalloc or vmalloc has failed, are faults" error_paths_that_leak_are_faults
check "an error path that waits for ever is a fault" a_wait_without_end_is_a_fault
check "a leaked reference to the module is a fault, and ends the check" a_leaked_reference_ends_the_check
check "a log that has overflowed gives no all-clear" a_log_with_holes_is_not_clean
finish
