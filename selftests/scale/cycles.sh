#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# 100 loads and unloads leave memory level.
# shellcheck source=selftests/lib/lib.sh
. ../lib/lib.sh

CYCLES=100

cycle() {
	local count
	for ((count = 0; count < $1; count++)); do
		load rust_slab
		fails_with 'already in progress' insmod "$MODULES/scale_visitor.ko"
		expect "$(<"$PARAMETERS/memory")" -gt 0
		rmmod rust_slab
	done
}

# Prints the KiB of slabs, ours and SLUB's, and of per-CPU and vmalloc memory.
kernel_memory() {
	local cache
	# RCU frees come first, and then what SLUB keeps in hand. Dentries and inodes go through RCU too.
	for _ in 1 2; do
		echo 2 >/proc/sys/vm/drop_caches
		echo 1 >/sys/module/rcutree/parameters/do_rcu_barrier
	done
	for cache in /sys/kernel/slab/*; do
		[[ -L $cache ]] || echo 1 >"$cache/shrink"
	done
	echo $(($(meminfo Slab) + $(meminfo Percpu) + $(meminfo VmallocUsed)))
}

memory_stays_level() {
	local before after caches
	cycle 3
	caches=$(echo /sys/kernel/slab/*)
	before=$(kernel_memory)
	cycle "$CYCLES"
	after=$(kernel_memory)
	echo "$before KiB before, $after KiB after"
	expect "$(echo /sys/kernel/slab/*)" = "$caches"
	# Less than a page for each cycle.
	expect $((after - before)) -lt $((4 * CYCLES))
}

check "$CYCLES loads and unloads leave memory level" memory_stays_level
finish
