#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Each allocation of load, creation and growth fails in turn. KASAN watches for double frees.
# shellcheck source=selftests/lib/lib.sh
. ../lib/lib.sh
# shellcheck source=selftests/lib/reports.sh
. ../lib/reports.sh

FAULTS=/sys/kernel/debug

# let_fail 1|0: whether fail-nth counts sleeping allocations and single pages too.
let_fail() {
	local file
	for file in {failslab,fail_page_alloc}/{ignore-gfp-wait,verbose} fail_page_alloc/min-order; do
		echo $((!$1)) >"$FAULTS/$file"
	done
}

load_fails_cleanly() {
	local site sites said refusals=0 repeats=0
	insmod "$MODULES/test_harness.ko"
	insmod "$MODULES/faults_load.ko"
	run_case faults_load watch
	load rust_slab
	rmmod rust_slab
	sites=$(run_case faults_load count_sites)
	for ((site = 0; site < sites; site++)); do
		run_case faults_load aim "$site"
		# It may do without what it needs only for debugfs.
		if said=$(load rust_slab 2>&1); then
			test -e /proc/rust_slabinfo -a -e "$SYSFS/kmalloc-8k/order"
			rmmod rust_slab
		else
			expect "$said" '=~' 'Cannot allocate memory'
			refusals=$((refusals + 1))
		fi
		# A load that ended before the site is repeated, three times at most.
		if [[ $(run_case faults_load correct_aim) == again ]] && ((++repeats <= 3)); then
			site=$((site - 1))
			continue
		fi
		repeats=0
		run_case faults_load confirm_hit
		test ! -e "$SYSFS" -a ! -e /proc/rust_slabinfo -a ! -e /sys/kernel/debug/rust_slab
	done
	echo "$sites allocations failed in turn; $refusals of them failed the load"
	expect "$refusals" -gt 0
	rmmod faults_load
}

nothing_has_leaked() {
	rmmod faults_calls rust_slab
	expect "$(find_leaks)" = ''
}

let_fail 1
check "loading" load_fails_cleanly
run_cases faults_calls
let_fail 0
check "kmemleak finds nothing left over" nothing_has_leaked
finish
