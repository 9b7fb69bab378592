#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Bad input gets an errno and one line that names the cause.
# shellcheck source=selftests/lib/lib.sh
. ../lib/lib.sh

# refused STEP COUNT CAUSE
refused() {
	run_case core_bad_input "$1"
	expect "$(log_count 'rust_slab: ')" -eq "$2"
	expect "$(log_count "rust_slab: cannot create cache: .*($3)")" -eq "$2"
	test ! -e "$SYSFS/bad"
}

destroy_reports_live_objects() {
	allow_splat 'busy: destroyed with'
	run_case core_bad_input destroy_with_live_objects
	expect "$(log_count 'rust_slab: busy: destroyed with 3 live objects')" -eq 1
}

frees_are_checked() {
	local what
	allow_splat 'rust_slab: free_wrongly'
	run_case core_bad_input free_wrongly
	for what in 'double free' 'an interior pointer' 'an object of cache' 'a foreign pointer'; do
		expect "$(log_count "rust_slab: free_wrongly.*$what")" -eq 1
	done
}

run_cases core_bad_input
check "bad sizes are refused" refused bad_sizes 3 size
check "bad alignments are refused" refused bad_alignments 4 align
check "unknown and contradictory flags are refused" refused bad_flags 3 'flag|DMA'
check "bad names are refused" refused bad_names 8 name
check "destroy reports live objects and leaves them intact" destroy_reports_live_objects
check "frees are checked with no debug option" frees_are_checked
finish
