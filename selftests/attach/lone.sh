#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# A single leak is found at rmmod, though dead memory still has its address.
# With ROUNDS=N, each case is found N times, and its line says how many tries that took.
# shellcheck source=selftests/attach/attach.bash
. ./attach.bash

# is_found SITE COMMAND...: the command leaks one allocation of the function SITE. A pointer that dangles
# in live memory may hide one by chance, so one try may fail. Dead memory would hide it every time.
is_found() {
	local found=0 round
	allow_leaks
	for ((round = 0; found < ${ROUNDS:-1} && round - found <= 1; round++)); do
		load_client
		[[ $OWN == */heaps/* ]] || attach "$CLIENT"
		"${@:2}"
		rmmod "$CLIENT"
		(($(total $LOST "$1[+.]") == 0)) || found=$((found + 1))
		[[ ! -e $OWN ]] || give_up
	done
	echo "found $found of $round"
	expect "$found" -eq "${ROUNDS:-1}"
}

lose() { client lose "${WAY[$1]}" 1; }

lose_in_cgroup() (
	enter_cgroup
	lose accounted
)

lose_child_of() { client lose_child "${WAY[kmalloc]}" "${WAY[$1]}"; }

holds_nothing() { (($(own live_objects) == 0)); }

# The page allocator need not hand out the same addresses again, so this tries until it has.
lose_reused() {
	local try
	for ((try = 0; try < 8; try++)); do
		client free_in_batch
		eventually 30 holds_nothing
		client lose_reused "${WAY[large]}"
		client give_back
		holds_nothing || break
	done
}

# The kernel sets pages aside for such batches only after the first.
reused_block_is_found() { ROUNDS=$((${ROUNDS:-1} + 1)) is_found take_large lose_reused; }

# Another module has filled the stock, so the head is nobody's.
lose_skb_from_stock() {
	run_case attach_plain stock_heads
	lose skb
}

what_is_in_stock_is_not_listed() {
	load_client
	client stock_heads
	expect_own skb_bytes -gt 0
	rmmod "$CLIENT"
	expect "$(log_count 'unloaded with|still points')" -eq 0
}

use_moved_client
check "what is in the network's stocks is not listed" what_is_in_stock_is_not_listed
for way in kmalloc large kvmalloc pages page vmalloc percpu skb; do
	check "one leak of $way is found" is_found "take_$way" lose "$way"
done
check "one leak in a cgroup is found" is_found take_accounted lose_in_cgroup
for way in kmalloc percpu; do
	check "freed $way memory keeps nothing in use" is_found take_kmalloc lose_child_of "$way"
done
load attach_plain
check "a socket buffer whose head was in stock is found" is_found take_skb lose_skb_from_stock
rmmod attach_plain

CLIENT=attach_plain OWN=/sys/module/rust_slab/owners/attach_plain
check "one leak of SLUB's kmalloc is found" is_found take_kmalloc lose kmalloc
check "SLUB's free objects keep nothing in use" is_found take_kmalloc lose_child_of kmalloc
check "a batch of kfree_rcu that has been freed keeps nothing in use" reused_block_is_found

what_is_held_is_no_leak() {
	load_client
	client take_listed
	client take "${WAY[kmalloc]}" 20
	client grow_table 300
	scan "$CLIENT"
	expect "$(total $OBJECTS heap)" -ge 622
	expect "$(total $LOST)" -eq 0
	rmmod "$CLIENT"
	eventually 20 test ! -e "$OWN"
}

OWN=/sys/module/rust_slab/heaps/attach_plain
for CHECKS in all FZPUQB; do
	check "$CHECKS: what is held is no leak" what_is_held_is_no_leak
	check "$CHECKS: one leak of a large block is found" is_found take_large lose large
	check "$CHECKS: freed memory keeps nothing in use" is_found take_kmalloc lose_child_of kmalloc
done
finish
