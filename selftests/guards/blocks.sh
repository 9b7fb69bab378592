#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Without guard pages: red zones, poison and owners for large blocks, and sleeping in atomic context.
# shellcheck source=selftests/guards/guards.bash
. ./guards.bash

bug() { reports "$1" guards_bugs "${@:2}"; }

# A size that fills its block of pages.
FULL=$((BLOCK == 32768 ? 16384 : 65536))

a_plain_double_free_is_named() {
	load_with '' guards_bugs
	bug "guards_bugs: double free, address .* caller discard$AT" free_twice $FULL
}

an_overrun_is_found_at_the_free() {
	reload guards_bugs debug=FZPU
	bug "guards_bugs: right red zone overwritten, at offset $FULL of .* caller discard$AT" write_beside $FULL $FULL
	expect_stack 'allocated by' obtain
	bug "right red zone overwritten, at offset 12050 of" write_beside 12000 12050
}

a_double_free_has_both_stacks() {
	bug "guards_bugs: double free, at offset 0 of" free_twice $FULL
	expect_stack 'allocated by' obtain
	expect_stack 'freed by' discard
}

a_write_after_free_is_found_when_the_block_is_given_back() {
	is_silent guards_bugs write_freed 20000 15000
	bug "guards_bugs: poison overwritten, at offset 15000 of" churn 20000 40
	expect_stack 'freed by' discard
}

the_red_zone_is_in_no_figure() {
	run_case guards_bugs hold $FULL 3
	expect_heap heap_bytes -eq $((3 * FULL)) guards_bugs
	run_case guards_bugs let_go
	expect_heap heap_bytes -eq 0 guards_bugs
}

the_last_writes_are_found_at_rmmod() {
	reload guards_bugs 'debug=FZPU keep'
	is_silent guards_bugs write_freed 20000 8
	allow_splat 'poison overwritten'
	# This comes last, since the tick finds it too if the cache is idle for some seconds.
	run_case guards_bugs write_freed 64 8
	rmmod guards_bugs
	expect "$(log_count 'poison overwritten, at offset 8 of')" -eq 2
	expect_heap errors -eq 2 guards_bugs
	echo 0 >"$HEAPS/guards_bugs/keep"
	eventually 20 has_no_heap guards_bugs
}

# sleeps REGEX SIZE WAY
sleeps() { bug "allocation that may sleep, $1.*, caller sleep_where_forbidden$AT" sleep_where_forbidden "${@:2}"; }

sleeping_in_atomic_context_is_named() {
	reload guards_bugs debug=S
	sleeps 'under a spinlock' 64 0
	sleeps 'under a spinlock' 20000 0
	sleeps 'under rcu_read_lock' 64 1
	sleeps 'under rcu_read_lock' 20000 1
	sleeps 'with interrupts off' 64 2
	expect_attr guards_bugs:kmalloc-64 sleep_errors -ge 2
	is_silent guards_bugs churn 64 10
}

guard_pages_are_missed_aloud() {
	[[ $(uname -m) != x86_64 ]] || echo 0 >"$PARAMETERS/guard_pool"
	reload guards_bugs debug=G
	expect "$(log_count 'rust_slab: guards_bugs.*: no guard pages: (they need x86-64|the parameter guard_pool is 0)')" -eq 1
	bug "right red zone overwritten, at offset 64 of" write_beside 64 64
	bug "right red zone overwritten, at offset $FULL of" write_beside $FULL $FULL
	expect_heap unguarded -eq 2 guards_bugs
	expect_heap guarded -eq 0 guards_bugs
}

start guard_pool=32M
check "with no option, the double free of a large block is named as one" a_plain_double_free_is_named
check "the overrun of a large block is found at its free" an_overrun_is_found_at_the_free
check "the double free of a large block has both stacks" a_double_free_has_both_stacks
check "a write to a freed block is found when it leaves the quarantine" a_write_after_free_is_found_when_the_block_is_given_back
check "a block counts as it would without its red zone" the_red_zone_is_in_no_figure
check "writes after the last free are found at rmmod, and counted" the_last_writes_are_found_at_rmmod
# The kernels with lockdep find this themselves, and then turn lockdep off.
kernel_has PROVE_LOCKING || check "an allocation that may sleep is named where it must not" sleeping_in_atomic_context_is_named
check "without guard pages, G says so and gives red zones" guard_pages_are_missed_aloud
finish
