#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# check names the line that corrupts memory, and those that allocated and freed it.
# shellcheck source=selftests/verdicts/verdicts.bash
. ./verdicts.bash

# is_named DEED WHAT [FREED]: with FREED, the allocation and the free are named too.
is_named() {
	allow_splat 'rust_slab: suspect.*, caller '
	judged 3 check "$1"
	says "$2[^/]*/0x[0-9a-f]+ \[suspect\]\s+in $1 at $(line_of "$1")"
	(($# == 2)) || says "allocated in $1 at $(line_of "$1 allocates")\s+freed in $1 at $(line_of "$1 frees")"
}

a_read_before_the_start_needs_the_second_run() {
	is_named read_before 'read before the start'
	says "^with no failure: ok\s+with guard pages before the objects: FAULTY"
}

a_timer_is_named() {
	is_named free_timer 'free of a pending timer \(ring[^)]*\)'
	give_up_all
}

a_pool_that_runs_out_gives_no_all_clear() {
	judged 5 check hoard --guard-pool 4M
	says "the pool of guard pages ran out"
	judged 0 check hoard --guard-pool 16M
	says "1,000 of 1,000 allocations had guard pages"
}

a_kernel_without_guard_pages_gives_no_all_clear() {
	echo 0 >"$PARAMETERS/guard_pool"
	judged 5 check hoard
	says "there were no guard pages: the parameter guard_pool is 0"
	judged 0 check hoard --debug FZPUQLS
}

check "a pool that runs out gives no all-clear" a_pool_that_runs_out_gives_no_all_clear
check "a write after free" is_named write_freed 'write after free' freed
check "an overrun in the core's memset" is_named wipe_too_much 'write past the end'
check "a read before the start" a_read_before_the_start_needs_the_second_run
check "a double free" is_named free_twice 'double free' freed
check "an allocation that may sleep under a spinlock" is_named sleep_locked 'allocation that may sleep'
check "a pending timer" a_timer_is_named
check "a kernel without guard pages gives no all-clear" a_kernel_without_guard_pages_gives_no_all_clear
finish
