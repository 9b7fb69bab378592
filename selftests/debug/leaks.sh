#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Large allocations and destroyed caches have rows and traces, which outlast the leaking module.
# shellcheck source=selftests/lib/lib.sh
. ../lib/lib.sh

TRACES=/sys/kernel/debug/rust_slab
SLABINFO=/proc/rust_slabinfo
PAGE_SIZE=$(getconf PAGESIZE)
LARGE=kmalloc-large-128k

# has_rows COUNT REGEX
has_rows() { expect "$(grep -cE -- "^$2" "$SLABINFO" || true)" -eq "$1"; }

rows_add_up() {
	local words pages=0
	while read -ra words; do
		[[ ${words[6]:-} != : ]] || pages=$((pages + words[5] * words[14]))
	done <"$SLABINFO"
	expect $((pages * PAGE_SIZE)) -eq "$(<"$PARAMETERS/memory")"
}

# leak_from MODULE
leak_from() {
	allow_splat 'sessions: destroyed with 5 live objects'
	load "$1"
	allow_no_splat
	rmmod "$1"
}

# traces_show FOLDER COUNT FUNCTION MODULE
traces_show() { expect "$(<"$TRACES/$1/alloc_traces")" '=~' " $2 $3[^ ]* \\[$4\\] age="; }

leaks_have_rows() {
	leak_from debug_leaker
	has_rows 1 "$LARGE +3 +3 +131072 +1 +$((131072 / PAGE_SIZE)) .* slabdata +3 +3 "
	has_rows 1 'sessions#[0-9]+-destroyed +5 '
	test ! -e "$SYSFS/sessions"
	eventually 10 rows_add_up
}

call_sites_outlast_their_module() {
	traces_show "$LARGE" 3 leak_buffers debug_leaker
	traces_show kmalloc-2k 2 leak_buffers debug_leaker
	traces_show destroyed-caches 5 leak_sessions debug_leaker
	expect "$(<"$TRACES/destroyed-caches/alloc_traces")" '=~' '^sessions#[0-9]+-destroyed:'
}

a_later_module_gets_only_its_own_leaks() {
	local module
	leak_from debug_twin
	for module in debug_leaker debug_twin; do
		traces_show "$LARGE" 3 leak_buffers "$module"
		traces_show kmalloc-2k 2 leak_buffers "$module"
	done
	has_rows 2 'sessions#[0-9]+-destroyed +5 '
	eventually 10 rows_add_up
}

only_chosen_sizes_record_owners() {
	run_case debug_leaks allocate 2 200000
	has_rows 1 'kmalloc-large-256k +2 '
	test ! -e "$TRACES/kmalloc-large-256k"
}

two_slab_sizes_add_up() {
	run_case debug_leaks mix_orders
	eventually 10 rows_add_up
}

rows_and_traces_go_with_the_memory() {
	run_case debug_leaks release
	has_rows 0 kmalloc-large
	eventually 20 has_rows 0 sessions
	expect "$(<"$TRACES/$LARGE/alloc_traces")$(<"$TRACES/destroyed-caches/alloc_traces")" = ''
	eventually 10 rows_add_up
}

no_two_rows_have_one_name() {
	run_case debug_leaks make_similar_names
	run_case debug_leaks allocate 1 $((1 << 20))
	expect "$(cut -d ' ' -f 1 "$SLABINFO" | sort | uniq -d)" = ''
	has_rows 1 'a\\040b '
	has_rows 1 'a\\134040b '
	has_rows 1 '\\043c '
	has_rows 2 '(\\040)+\\#[0-9]+ '
	has_rows 1 'kmalloc-large-1M +1 '
	has_rows 3 '(kmalloc-large-1M|d#1-destroyed|destroyed-caches)#[0-9]+ +0 '
}

unloading_lists_large_leaks() {
	run_case debug_leaks lose_a_buffer
	rmmod debug_leaks test_harness rust_slab
	expect_log "rust_slab: $LARGE: 1 never freed"
	expect_log ' 1 leaked from lose_a_buffer[^ ]* \[debug_leaks\]'
}

load rust_slab "debug=U,$LARGE,kmalloc-2k,sessions"
load debug_leaks
check "large allocations and destroyed caches have rows, which add up" leaks_have_rows
check "call sites outlast their module" call_sites_outlast_their_module
check "a later module gets only its own leaks" a_later_module_gets_only_its_own_leaks
check "only the chosen sizes record owners" only_chosen_sizes_record_owners
check "a cache with two sizes of slab adds up" two_slab_sizes_add_up
check "rows and traces go with the memory" rows_and_traces_go_with_the_memory
check "no two rows have one name" no_two_rows_have_one_name
check "unloading lists the large allocations that remain" unloading_lists_large_leaks
finish
