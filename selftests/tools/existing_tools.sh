#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Unmodified slabtop, vmstat and slabinfo show our caches, through rust-slab.
# shellcheck source=selftests/tools/playground.bash
. ./playground.bash

slabtop_shows_the_cache() {
	local shown
	shown=$(rust-slab top --once --sort=c)
	expect "$shown" '=~' $'\n'" *$SLOTS +700 +[0-9]+% +0\.[0-9]+K +$SLABS +$PER_SLAB +[0-9]+K playground"
	[[ $shown != *dentry* ]]
}

vmstat_shows_the_cache() {
	expect "$(row playground "$(rust-slab run vmstat -m)")" = \
		"playground 700 $SLOTS $(attr playground slab_size) $PER_SLAB"
}

slabinfo_lists_the_cache() {
	local expected
	expected="playground 700 200 $(attr playground memory) [0-9]+/[0-9]+/[0-9]+ $PER_SLAB "
	expect "$(row playground "$(rust-slab info --Bytes)")" '=~' "^$expected"
}

slabinfo_shows_nodes() {
	expect "$(row playground "$(rust-slab info --numa playground)")" = \
		"playground $(attr playground slabs N0) $(attr playground slabs N1)"
}

slabinfo_shrinks() {
	play free 700
	expect_attr playground slabs -gt 0
	rust-slab info --shrink playground
	expect_attr playground slabs -eq 0
}

slabinfo_finds_our_traces() {
	unload_all
	load rust_slab debug=U,playground
	load_playground
	play alloc 123
	expect "$(rust-slab info --report playground)" '=~' '123 [^ ]+ \[playground\]'
}

every_kind_of_row_is_read() {
	local shown
	allow_splat 'sessions: destroyed with 5 live objects'
	load debug_leaks
	load debug_leaker
	run_case debug_leaks make_similar_names
	shown=$(rust-slab top --once --sort=c)
	expect "$shown" '=~' ' 3 +3 +100% +128\.00K +3 +1 +384K kmalloc-large-128k'
	expect "$shown" '=~' 'K sessions#[0-9]+-destroyed'
	expect "$(row kmalloc-2k "$(rust-slab info)")" '=~' '^kmalloc-2k 2 2048 '
}

others_still_see_slub() {
	row dentry "$(</proc/slabinfo)" >/dev/null
	test ! -e /sys/kernel/slab/playground
}

the_tools_status_is_passed_on() {
	local status=0
	rust-slab run sh -c 'exit 7' || status=$?
	expect "$status" -eq 7
}

load_playground size=200
taskset -c 0 sh -c "echo 700 >$PLAYGROUND/alloc"
taskset -c 1 sh -c "echo 300 >$PLAYGROUND/alloc"
play scatter 300
settle playground
SLABS=$(attr playground slabs) SLOTS=$(attr playground total_objects)
PER_SLAB=$(attr playground objs_per_slab)

check "slabtop shows the cache" slabtop_shows_the_cache
check "vmstat -m shows the cache" vmstat_shows_the_cache
check "slabinfo lists the cache" slabinfo_lists_the_cache
check "slabinfo shows its nodes" slabinfo_shows_nodes
check "slabinfo shrinks it" slabinfo_shrinks
check "slabinfo finds our traces" slabinfo_finds_our_traces
check "the tools cope with leaks and odd names" every_kind_of_row_is_read
check "other processes still see SLUB" others_still_see_slub
check "the tool's status is passed on" the_tools_status_is_passed_on
finish
