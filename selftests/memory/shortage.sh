#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# What a full node or a small shortage costs, on the small nodes of eight-nodes.
# shellcheck source=selftests/memory/client.sh
. ./client.sh

NODE=6
VM=/proc/sys/vm

# set_page_allocator BOOST_FACTOR HIGH_FRACTION
set_page_allocator() {
	echo "$1" >"$VM/watermark_boost_factor"
	echo "$2" >"$VM/percpu_pagelist_high_fraction"
}

# with_policy OPTION STEP...: a step runs in the task that names it, and so under its policy.
with_policy() {
	local status=0
	numactl "$1" busybox echo "${@:2}" >"$SUITES/memory_beside_slub/run" || status=1
	cat "$SUITES/memory_beside_slub/log"
	return "$status"
}

in_cpuset() {
	in_cgroup confined cpuset "cpuset.mems=$NODE"
	run_case memory_beside_slub "$@"
}

a_shortage_takes_about_what_is_lacking() {
	local kept
	# shellcheck disable=SC2064 # The old values are read now, not at exit.
	trap "set_page_allocator $(<"$VM/watermark_boost_factor") $(<"$VM/percpu_pagelist_high_fraction")" EXIT
	# A boost, and freed pages that a CPU keeps to itself, would add to what the node lacks.
	set_page_allocator 0 1000
	client create 0 4096
	spike 0 8192 "$NODE"
	eventually 15 expect_attr owner0 demand -lt 100
	kept=$(attr owner0 memory)
	client leave_free "$NODE" 0
	client create 1 4096
	client hold_on_node 1 512 "$NODE"
	echo "$(attr owner0 reclaimed_pages) pages were reclaimed"
	expect_attr owner0 reclaimed_pages -gt 0
	# 2 MiB were asked for, and kswapd adds the 3 MiB between the lowest watermark and the highest.
	expect_attr owner0 memory -gt $((kept - 8 * MIB))
}

run_cases memory_beside_slub
load memory_client
check "a policy whose node is full takes SLUB's memory" \
	with_policy --preferred="$NODE" grow_beside_full_node "$NODE"
check "a policy whose node lacks the zone takes SLUB's memory" \
	with_policy --preferred="$NODE" grow_in_dma_zone
check "a cpuset whose node lacks the zone takes SLUB's memory" in_cpuset grow_in_dma_zone
scenario "a shortage takes about what is lacking" a_shortage_takes_about_what_is_lacking
finish
