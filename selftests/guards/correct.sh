#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Correct code works with every check on, and gives no report.
# shellcheck source=selftests/guards/guards.bash
. ./guards.bash

the_scan_follows_guarded_objects() {
	load_with 'debug=all attach' guards_bugs
	run_case guards_bugs hold 12000 20
	run_case guards_bugs churn 64 100
	run_case guards_bugs leak 100
	run_case guards_bugs leak 12000
	allow_splat 'rust_slab: guards_bugs.*(unloaded|destroyed) with'
	rmmod guards_bugs
	expect_log 'guards_bugs: unloaded with 2 live objects'
	expect_log " 2 \([0-9]+ bytes\) called by leak$AT"
	echo 1 >"$HEAPS/guards_bugs/forget"
	eventually 20 has_no_heap guards_bugs
	echo 1 >"$PARAMETERS/leak_for_good"
}

start guard_pool=16M
load guards_unmoved
load_with debug=all guards_correct
run_cases guards_correct
check "two CPUs share the pool" run_case guards_correct two_cpus_share_the_pool
reload guards_correct debug=FZPUQBLS
run_cases guards_correct
check "leaks of guarded objects are named at rmmod" the_scan_follows_guarded_objects
finish
