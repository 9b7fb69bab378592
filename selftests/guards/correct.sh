#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Correct code works with every check on, and gives no report.
# shellcheck source=selftests/guards/guards.bash
. ./guards.bash

give_up_the_heap() {
	echo 1 >"$HEAPS/guards_bugs/forget"
	eventually 20 has_no_heap guards_bugs
	echo 1 >"$PARAMETERS/leak_for_good"
}

# An old pointer can hide any one leak, so as in the group attach, nine in ten must be found.
the_scan_follows_guarded_objects() {
	local size held=0
	load_with 'debug=all attach' guards_bugs
	trap give_up_the_heap EXIT
	run_case guards_bugs hold 12000 20
	run_case guards_bugs churn 64 100
	for size in {100..109} {12000..12009}; do run_case guards_bugs leak "$size"; done
	allow_splat 'rust_slab: guards_bugs.*(unloaded|destroyed) with'
	rmmod guards_bugs
	expect_heap live_objects -eq 20 guards_bugs
	[[ ! $(kernel_log) =~ still\ points\ to\ ([0-9]+) ]] || held=${BASH_REMATCH[1]}
	note "$held of 20 were hidden"
	expect "$held" -le 2
	expect_log "guards_bugs: unloaded with $((20 - held)) live objects"
	expect_log " $((20 - held)) \([0-9]+ bytes\) called by leak$AT"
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
