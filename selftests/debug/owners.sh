#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Allocation and free stacks, in reports and in debugfs.
# shellcheck source=selftests/lib/lib.sh
. ../lib/lib.sh
# shellcheck source=selftests/lib/reports.sh
. ../lib/reports.sh

TRACES=/sys/kernel/debug/rust_slab
DETAILS='[^ ]* \[debug_owners\] age=[0-9]+/[0-9]+/[0-9]+ pid=[0-9-]+ cpus=0'

live_objects_are_grouped_by_stack() {
	local traces
	traces=$(<"$TRACES/victim/alloc_traces")
	expect "$traces" '=~' "^ *5 open_session$DETAILS.* 2 client_alloc$DETAILS"
	expect "$traces" '=~' 'open_session.*fill.*run_write'
}

the_last_free_of_a_slot_is_shown() {
	expect "$(<"$TRACES/victim/free_traces")" '=~' "1 client_free_memory$DETAILS"
}

traces_are_private() {
	expect "$(stat -c %a "$TRACES"/victim/{alloc,free}_traces)" = $'400\n400'
	expect "$(cat "$TRACES"/victim/*_traces | grep -cE 'ffff[0-9a-f]{12}' || true)" -eq 0
}

traces_go_with_the_cache() {
	run_case debug_owners depopulate
	test ! -e "$TRACES/victim"
	test ! -e "$TRACES/kmalloc-64/alloc_traces"
}

run_misuse debug_owners
run_case debug_owners populate
check "alloc_traces groups live objects by stack, most first" live_objects_are_grouped_by_stack
check "free_traces names who last freed a slot" the_last_free_of_a_slot_is_shown
check "traces are for root, and hold no raw address" traces_are_private
check "only a live cache with U has traces" traces_go_with_the_cache
finish
