#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# samples/playground does what docs/tools.md tells a newcomer.
# shellcheck source=selftests/tools/playground.bash
. ./playground.bash

holds() {
	expect "$(<"$PLAYGROUND/alloc")" -eq "$1"
	expect_attr playground live_objects -eq "$1"
}

counts_follow_the_commands() {
	play alloc 5000
	holds 5000
	play free 1000
	holds 4000
	play scatter 3600
	holds 400
}

defrag_closes_the_holes() {
	settle playground
	local before
	before=$(attr playground slabs)
	set_attr playground defrag 60000
	expect_attr playground slabs -lt $((before / 2))
	holds 400
}

freeing_too_many_frees_all() {
	play free 1000000
	holds 0
	settle playground
	expect_attr playground slabs -eq 0
}

bad_counts_are_refused() {
	fails_with 'Invalid argument' play alloc many
	fails_with 'Invalid argument' play alloc -1
	holds 0
}

a_failed_allocation_keeps_the_earlier_ones() {
	set_attr playground limit 64K
	fails_with 'Cannot allocate memory' play alloc 1000
	expect_attr playground live_objects -gt 0
	holds "$(attr playground live_objects)"
}

has_hits() { expect_attr playground alloc_fastpath -ge "$1"; }

awake_keeps_the_magazine_in_use() {
	set_attr playground limit 0
	echo 1 >/sys/module/playground/parameters/awake
	play alloc 1
	eventually 30 has_hits $(($(attr playground alloc_fastpath) + 9))
}

unloading_frees_what_is_held() {
	rmmod playground
	expect "$(log_count 'live objects')" -eq 0
	test ! -e "$SYSFS/playground"
}

load_playground name=playground
check "counts follow the commands" counts_follow_the_commands
check "defrag closes the holes" defrag_closes_the_holes
check "freeing too many frees all" freeing_too_many_frees_all
check "bad counts are refused" bad_counts_are_refused
check "a failed allocation keeps the earlier ones" a_failed_allocation_keeps_the_earlier_ones
check "awake keeps the magazine in use" awake_keeps_the_magazine_in_use
check "unloading frees what is held" unloading_frees_what_is_held
check "too small a size is refused" fails_with 'Invalid parameters' load_playground size=4
finish
