#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Guard pages stop each bad access at its instruction, and the kernel goes on.
# shellcheck source=selftests/guards/guards.bash
. ./guards.bash

bug() { reports "$1" guards_bugs "${@:2}"; }

a_read_after_free_has_three_stacks() {
	bug "kmalloc-64: read after free, at offset 8 of .* caller peek$AT" read_freed 64 8
	expect_log "allocated at obtain$AT"
	expect_stack 'allocated by' obtain
	expect_stack 'freed by' discard
	expect "$(kernel_log)" '=~' "found in:\s+rust_slab: +peek$AT \[guards_bugs\]\s+rust_slab: +read_freed$AT"
	expect_heap errors -eq 1 guards_bugs
	expect_attr guards_bugs:kmalloc-64 guard_errors -eq 1
}

a_write_after_free_is_stopped() {
	bug "write after free, at offset 8 of .* caller poke$AT" write_freed 64 8
	bug "write after free, at offset 8 of .* caller poke$AT" write_freed_later 64 8 300
}

an_overrun_is_stopped() {
	bug "write past the end, at offset 64 of .* caller poke$AT" write_beside 64 64
	bug "read past the end, at offset 24 of .* caller peek$AT" read_beside 24 24
	bug "write past the end, at offset 1100 of .* caller poke$AT" write_beside 1000 1100
	bug "write past the end, at offset 64 of" overrun_by_memset 64 100
	expect_log "rust_slab: +overrun_by_memset$AT"
}

what_alignment_leaves_is_a_red_zone() {
	bug "right red zone overwritten, at offset 60 of" write_beside 60 60
	bug "left red zone overwritten, at offset -1 of" write_beside 64 -1
}

large_blocks_are_guarded() {
	bug "guards_bugs: write past the end, at offset 16384 of .* caller poke$AT" write_beside 16384 16384
	bug "read before the start, at offset -1 of .* caller peek$AT" read_beside 16384 -1
	bug "write past the end, at offset 12000 of" overrun_by_memset 12000 100
	bug "read after free, at offset 1000000 of" read_freed 1048576 1000000
}

bad_frees_are_named() {
	bug "kmalloc-64: double free, at offset 0 of .* caller discard$AT" free_twice 64
	expect_stack 'freed by' discard
	bug "guards_bugs: double free, at offset 0 of" free_twice 16384
	bug "free of an interior pointer, at offset 8 of" free_inside 64 8
	expect_heap live_objects -eq 0 guards_bugs
}

a_pointer_from_before_krealloc_is_stale() { bug "read after free" read_after_krealloc 40; }

kfree_rcu_waits_for_its_readers() {
	bug "read after free" read_after_grace_period "$(<"$HEAPS/guards_bugs/errors")"
}

interrupts_are_stopped_too() {
	bug "read after free, .* caller peek$AT" read_freed_in_softirq 64
	bug "read after free, .* caller peek$AT" read_freed_in_hardirq 64
}

another_cpu_is_stopped_too() {
	bug "read after free, .* caller peek$AT" read_freed_on_another_cpu 64 0
	expect_log "rust_slab: +touch_until_freed$AT"
	# On PREEMPT_RT a worker finishes that free, some time later.
	kernel_has PREEMPT_RT || bug "read after free, .* caller peek$AT" read_freed_on_another_cpu 64 1
}

a_copy_to_user_space_is_stopped() {
	bug "read after free" copy_freed_to_user 256
	expect_log "rust_slab: +copy_freed_to_user$AT"
}

a_write_by_a_device_is_found_later() {
	is_silent guards_bugs write_freed_as_a_device 64 8
	allow_splat 'write after free by a device'
	set_attr guards_bugs:kmalloc-64 validate 1
	expect "$(log_count 'kmalloc-64: write after free by a device or another CPU')" -eq 1
	is_silent guards_bugs write_freed_as_a_device 64 8
	bug "write after free by a device" churn 64 600
}

damage_to_a_live_object_is_found_on_request() {
	is_silent guards_bugs write_beside_and_keep 60 61
	allow_splat 'right red zone'
	set_attr guards_bugs:kmalloc-64 validate 1
	expect_log 'right red zone overwritten, at offset 61'
	expect "$(</sys/kernel/debug/rust_slab/guards_bugs:kmalloc-64/alloc_traces)" '=~' "^ *1 .*obtain$AT"
	is_silent guards_bugs free_kept
}

with_b_an_underrun_is_stopped() {
	reload guards_bugs debug=B
	bug "read before the start, at offset -1 of .* caller peek$AT" read_beside 64 -1
	bug "write before the start, at offset -200 of .* caller poke$AT" write_beside 12000 -200
	bug "right red zone overwritten, at offset 64 of" write_beside 64 64
}

a_sample_is_stopped_alike() {
	reload guards_bugs guard_every=1
	bug "write after free, at offset 8 of .* caller poke$AT" write_freed 64 8
	expect_stack 'allocated by' obtain
	expect_stack 'freed by' discard
	bug "read after free" read_freed 20000 8
}

a_function_tracer_changes_nothing() {
	reload guards_bugs debug=G
	printf '%s\n' page_fault_oops fixup_exception read_freed >"$TRACING/set_ftrace_filter"
	trap 'echo nop >"$TRACING/current_tracer"; : >"$TRACING/set_ftrace_filter"' EXIT
	echo function >"$TRACING/current_tracer"
	bug "read after free, .* caller peek$AT" read_freed 64 8
}

start guard_pool=32M
load_with debug=G guards_bugs
check "a read after free is reported with the access, the allocation and the free" a_read_after_free_has_three_stacks
check "a write after free is stopped, also after many more objects" a_write_after_free_is_stopped
check "an overrun is stopped" an_overrun_is_stopped
check "what lies between an object and its guard pages is a red zone" what_alignment_leaves_is_a_red_zone
check "large blocks are guarded" large_blocks_are_guarded
check "bad frees of guarded objects are named" bad_frees_are_named
check "a pointer from before krealloc is stale" a_pointer_from_before_krealloc_is_stale
check "after kfree_rcu, only a read beyond the grace period is a bug" kfree_rcu_waits_for_its_readers
check "an access in an interrupt is stopped" interrupts_are_stopped_too
check "an access on another CPU is stopped" another_cpu_is_stopped_too
check "a copy to user space is stopped" a_copy_to_user_space_is_stopped
check "a write that passes no page table is found later" a_write_by_a_device_is_found_later
check "validate and alloc_traces cover guarded objects" damage_to_a_live_object_is_found_on_request
check "with B, an access before the start is stopped" with_b_an_underrun_is_stopped
check "a sampled object is guarded alike" a_sample_is_stopped_alike
check "a tracer on the fault's own functions changes nothing" a_function_tracer_changes_nothing
finish
