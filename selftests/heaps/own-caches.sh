#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# A cache from our own interface joins the heap of its module.
# shellcheck source=selftests/heaps/heaps.bash
. ./heaps.bash

its_leak_is_listed() {
	run_case heaps_own_cache give_one_to_the_core
	expect_attr left_over heap = heaps_own_cache
	allow_splat '(heaps_own_cache: unloaded|left_over: destroyed) with 1 live'
	rmmod heaps_own_cache
	expect_log '1 objects \(1000 bytes\) from give_one_to_the_core\+'
	run_case heaps_unmoved free_adopted
	eventually 10 has_no_heap heaps_own_cache
}

# a_cgroup_pays BY_SIZE
a_cgroup_pays() {
	enter_cgroup
	echo 8M >"$CGROUP/memory.max"
	run_case heaps_own_cache gorge_in_cgroup $((8 << 20)) "$1"
}

load heaps_unmoved
run_cases heaps_own_cache
check "calls without a heap have no site of their own" expect_site '0 0 5 1 <other>' heaps_own_cache
check "a cgroup pays for a cache's accounted objects" a_cgroup_pays 0
check "a cgroup pays for accounted memory of any size" a_cgroup_pays 1
check "its leak is listed" its_leak_is_listed
finish
