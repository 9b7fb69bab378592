#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# The guard pool: when it exists, what lies beyond its edge, and what it leaves behind.
# shellcheck source=selftests/guards/guards.bash
. ./guards.bash

GUARD_END=$((1 << 15)) PENDING_CHECKS=$((1 << 17))

heap() { echo "$(<"$HEAPS/guards_bugs/$1")"; }
fault_hooks() { grep -c '^page_fault_oops ' "$TRACING/enabled_functions" || true; }

it_is_never_on_unasked() {
	load_with debug=on guards_bugs
	run_case guards_bugs churn 64 10
	pool_is_gone
	expect "$(fault_hooks)" -eq 0
	expect_heap guarded -eq 0 guards_bugs
	fails_with 'Invalid argument' tee "$HEAPS/guards_bugs/guard_every" <<<100
	expect_log 'was not loaded with guard_every'
}

its_size_is_checked() {
	fails_with 'Invalid argument' tee "$PARAMETERS/guard_pool" <<<1T
	expect_log 'guard_pool: refused "1T": the most is [0-9]+'
	echo 7.5M >"$PARAMETERS/guard_pool"
	expect "$(<"$PARAMETERS/guard_pool")" -eq $((8 << 20))
	fails_with 'Invalid' reload guards_bugs guard_every=2000000000
	expect_log "bad option 'guard_every=2000000000'"
}

# Three quarters of the 1,024 cells are for live objects.
beyond_it_objects_get_red_zones() {
	reload guards_bugs debug=G
	expect "$(<"$PARAMETERS/guard_memory")" -eq $((8 << 20))
	run_case guards_bugs hold 100 8000
	expect_heap guarded -eq 768 guards_bugs
	expect_heap unguarded -eq $((8000 - 768)) guards_bugs
	expect_heap live_objects -eq 8000 guards_bugs
	expect_attr guards_bugs:kmalloc-128 live_objects -eq 8000
	reports 'right red zone overwritten, at offset 64 of' guards_bugs write_beside 64 64
	reports 'right red zone overwritten, at offset 16384 of' guards_bugs write_beside 16384 16384
	run_case guards_bugs let_go
	reports 'write past the end' guards_bugs write_beside 64 64
}

the_largest_blocks_get_red_zones() {
	local before
	before=$(heap unguarded)
	reports 'right red zone overwritten' guards_bugs write_beside $((2 << 20)) $((2 << 20))
	is_silent guards_bugs churn $((4 << 20)) 1
	expect_heap unguarded -eq $((before + 2)) guards_bugs
}

sampling_guards_one_in_n() {
	reload guards_bugs guard_every=100
	expect "$(<"$PARAMETERS/guard_memory")" -eq $((4 << 20))
	run_case guards_bugs churn 64 20000
	expect_heap guarded -gt 150 guards_bugs
	expect_heap guarded -lt 260 guards_bugs
	expect_heap allocations -eq 20000 guards_bugs
	echo 0 >"$HEAPS/guards_bugs/guard_every"
	local before
	before=$(heap guarded)
	run_case guards_bugs churn 64 1000
	expect_heap guarded -eq "$before" guards_bugs
}

lasting_objects_do_not_end_the_sampling() {
	echo 1 >"$HEAPS/guards_bugs/guard_every"
	run_case guards_bugs hold 100 1000
	reports 'write after free' guards_bugs write_freed 64 8
	run_case guards_bugs let_go
}

a_cgroup_pays_unless_that_is_waived() {
	enter_cgroup
	reload guards_bugs debug=G
	run_case guards_bugs use_accounted 100
	run_case guards_bugs use_accounted 20000
	expect_heap left_to_slub -eq 1 guards_bugs
	expect_heap unguarded -eq 1 guards_bugs
	expect_heap guarded -eq 0 guards_bugs
	reload guards_bugs 'debug=G uncharged'
	run_case guards_bugs use_accounted 100
	run_case guards_bugs use_accounted 20000
	expect_heap guarded -eq 2 guards_bugs
}

# The kernel's own count of 4 KiB entries must not grow, and the pages must be whole again.
the_page_tables_are_left_as_they_were() {
	local small
	reload guards_bugs ''
	eventually 20 pool_is_gone
	small=$(meminfo DirectMap4k)
	echo 256M >"$PARAMETERS/guard_pool"
	load guards_cache
	run_case guards_cache create $GUARD_END
	run_case guards_cache allocate
	expect "$(run_case guards_cache mapping_size)" -eq 4096
	run_case guards_cache release
	run_case guards_cache destroy
	eventually 20 pool_is_gone
	expect "$(fault_hooks)" -eq 0
	expect "$(run_case guards_cache mapping_size)" -gt 4096
	expect "$(meminfo DirectMap4k)" -lt $((small + 8192))
	echo 8M >"$PARAMETERS/guard_pool"
}

a_cache_of_our_own_interface_has_them() {
	run_case guards_cache create $((GUARD_END | PENDING_CHECKS))
	run_case guards_cache allocate
	reports "guarded: write past the end, at offset 120 of .* caller write_at$AT" guards_cache write_at 120
	reports 'other: free of an object of cache guarded' guards_cache release_to_the_other
	run_case guards_cache release
	reports 'guarded: write after free' guards_cache write_at 0
	expect_attr guarded guarded -eq 1
	run_case guards_cache allocate
	run_case guards_cache start_timer
	reports 'guarded: free of a pending timer \(never\)' guards_cache release
	is_silent guards_cache destroy
}

a_live_object_keeps_only_its_chunk() {
	run_case guards_cache create $GUARD_END
	run_case guards_cache allocate
	allow_splat 'guarded: destroyed with 1 live'
	run_case guards_cache destroy
	expect_log "1 leaked from allocate$AT"
	expect "$(<"$PARAMETERS/guard_memory")" -eq $((4 << 20))
	is_silent guards_cache write_at 0
	is_silent guards_cache release
}

the_parameter_debug_gives_them_to_malloc() {
	rmmod guards_cache guards_bugs test_harness
	eventually 20 rmmod rust_slab
	start 'debug=G,kmalloc-32;ZP,kmalloc-large-*' guard_pool=4M
	load guards_cache
	run_case guards_cache allocate_by_size 24
	reports 'kmalloc-32: write past the end, at offset 24' guards_cache write_at 24
	run_case guards_cache release
	run_case guards_cache allocate_by_size 16384
	run_case guards_cache write_at 16384
	reports 'kmalloc-large-16k: right red zone overwritten' guards_cache release
}

start guard_pool=32M
check "there is no pool unless something asks for it" it_is_never_on_unasked
check "its size and the period are checked" its_size_is_checked
check "beyond its size, objects get red zones and are counted" beyond_it_objects_get_red_zones
check "so do blocks that are too large for it" the_largest_blocks_get_red_zones
check "guard_every guards one allocation in so many" sampling_guards_one_in_n
check "objects that live long do not use up the samples" lasting_objects_do_not_end_the_sampling
check "what a cgroup pays for is guarded only with uncharged" a_cgroup_pays_unless_that_is_waived
check "the page tables are left as they were" the_page_tables_are_left_as_they_were
check "a cache of our own interface can have the checks" a_cache_of_our_own_interface_has_them
check "an object that outlives its cache keeps only its own part of the pool" a_live_object_keeps_only_its_chunk
check "the parameter debug gives the checks to rust_slab_malloc()" the_parameter_debug_gives_them_to_malloc
finish
