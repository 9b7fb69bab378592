#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# The free of an object in which something is pending is reported, and the kernel survives.
# shellcheck source=selftests/guards/guards.bash
. ./guards.bash

# The longest delay that a step waits for is less than this.
AN_HOUR=3600000

# frees WHAT FUNCTION STEP SIZE DELAY
frees() {
	reports "free of a pending $1 \($2\), at offset 8 of" guards_pending "${@:3}"
	expect_log "allocated at obtain$AT"
}

each_kind_is_named_and_then_runs() {
	frees 'work item' on_work free_work "$1" 0
	expect_log "caller discard$AT"
	frees 'work item' on_errand free_kthread_work "$1" 0
	frees 'RCU callback' on_grace_period free_rcu_callback "$1" 0
	expect_heap live_objects -eq 0 guards_pending
}

timers_are_named_and_cancelled_at_rmmod() {
	frees timer on_timer free_timer "$1" $AN_HOUR
	frees hrtimer on_hrtimer free_hrtimer "$1" $AN_HOUR
	frees 'work item' on_work free_delayed_work "$1" $AN_HOUR
	allow_splat 'free of a pending timer'
	log_mark
	run_case guards_pending free_timer_after_grace_period "$1" $AN_HOUR
	eventually 20 expect_log 'free of a pending timer \(on_timer\)'
	expect "$(grep -c 'on_hrtimer' /proc/timer_list)" -eq 1
	rmmod guards_pending
	eventually 20 has_no_heap guards_pending
	expect "$(grep -c 'on_hrtimer' /proc/timer_list || true)" -eq 0
	expect "$(log_count 'unloaded with|destroyed with')" -eq 0
}

a_timer_finds_its_object_whole() {
	reload guards_pending debug=PL
	frees timer on_timer free_timer 0 1500
	rmmod guards_pending
}

correct_code_is_left_alone() {
	is_silent guards_pending free_from_each_callback "$1" 1
	is_silent guards_pending free_after_cancelling "$1" $AN_HOUR
	is_silent guards_pending free_lookalikes
}

# try_with OPTIONS SIZE WHERE
try_with() {
	reload guards_pending "$1"
	check "$3: what has run, was cancelled or only looks pending is freed in silence" correct_code_is_left_alone "$2"
	check "$3: work and an RCU callback are named, and find their object whole" each_kind_is_named_and_then_runs "$2"
	check "$3: timers are named, and cancelled at rmmod" timers_are_named_and_cancelled_at_rmmod "$2"
}

start guard_pool=32M
try_with debug=PL 0 'in a slab'
try_with debug=PL 20000 'in a block'
[[ $(uname -m) != x86_64 ]] || try_with debug=GL 0 'between guard pages'
check "a timer that fires finds its object whole" a_timer_finds_its_object_whole
finish
