#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# With kernel_calls, a module's calls for the memory that its heap does not serve are counted, and can fail.
# shellcheck source=selftests/heaps/heaps.bash
. ./heaps.bash

FALLIBLE=(pages address vmalloc array percpu skb devm action dma workqueue thread pool_at_once)
names=("${FALLIBLE[@]}" pool_waiting nofail core)
declare -A INDEX
for index in "${!names[@]}"; do INDEX[${names[index]}]=$index; done

CALLS=/sys/kernel/debug/rust_slab/heaps_calls:heap/calls
PLACE='[.a-z0-9]*\+0x[0-9a-f]+/0x[0-9a-f]+ \[heaps_calls\]'

# call NAME COUNT FAILURES
call() { run_case heaps_calls call "${INDEX[$1]}" "$2" "$3" || fail "in $1"; }

# expect_row REGEX: a whole line.
expect_row() { expect $'\n'"$(<"$CALLS")"$'\n' '=~' $'\n'"$1"$'\n'; }

is_hooked() { grep -q '^vmalloc_noprof ' "$TRACING/enabled_functions"; }

# with OPTIONS COMMAND...
with() {
	load_with "$1" heaps_calls
	trap '[[ ! -e /sys/module/heaps_calls ]] || rmmod heaps_calls' EXIT
	run_case heaps_calls prepare
	"${@:2}"
}

each_kind_is_counted_once_and_fails() {
	local name
	expect_row 'calls failures function site'
	for name in "${FALLIBLE[@]}"; do call "$name" 2 0; done
	echo 1 >"$HEAPS/heaps_calls/fail_every"
	for name in "${FALLIBLE[@]}"; do
		call "$name" 3 3
		expect_row "5 3 [a-z_]+ call_$name$PLACE"
	done
	expect_row "5 3 vcalloc_noprof call_array$PLACE"
	expect_heap injected -eq $((3 * ${#FALLIBLE[@]})) heaps_calls
	expect "$(log_count 'cannot hook')" -eq 0
}

what_must_not_fail_does_not() {
	echo 1 >"$HEAPS/heaps_calls/fail_every"
	call nofail 3 0
	call pool_waiting 3 0
	call core 3 0
	expect_row "3 0 [a-z_]+ call_nofail$PLACE"
	expect_heap injected -eq 0 heaps_calls
}

name_the_site() {
	call vmalloc 1 0
	[[ $(<"$CALLS") =~ (call_vmalloc[^/]*)/ ]]
	echo "${BASH_REMATCH[1]}"
}

only_its_second_call_fails() {
	call pages 3 0
	call vmalloc 1 0
	call vmalloc 1 1
	call vmalloc 3 0
}

one_site_can_fail() {
	local site
	site=$(with kernel_calls name_the_site)
	with "kernel_calls fail_site=$site fail_nth=2" only_its_second_call_fails
}

no_site_is_left_out() {
	run_case heaps_calls call_from_2000_sites
	expect "$(grep -c '^1 0 get_free_pages_noprof call_from_2000_sites' "$CALLS")" -eq 2000
}

the_rows_outlive_the_module_and_the_hook_does_not() {
	call skb 2 0
	is_hooked
	rmmod heaps_calls
	expect_row "2 0 __alloc_skb call_skb$PLACE"
	fails_with '' is_hooked
	echo 0 >"$HEAPS/heaps_calls/keep"
	eventually 20 has_no_heap heaps_calls
}

a_tracer_changes_nothing() {
	echo 'call_* vmalloc_noprof vcalloc_noprof __vcalloc_noprof' >"$TRACING/set_ftrace_filter"
	echo function_graph >"$TRACING/current_tracer"
	echo 2 >"$HEAPS/heaps_calls/fail_every"
	local status=0
	{ call vmalloc 4 2 && call array 4 2; } || status=1
	echo nop >"$TRACING/current_tracer"
	echo >"$TRACING/set_ftrace_filter"
	expect "$status" -eq 0
	expect_row "4 2 vmalloc_noprof call_vmalloc$PLACE"
	expect_heap errors -eq 0 heaps_calls
}

# The failure keeps each call from sleeping in fact.
sleeping_under_a_lock_is_named() {
	local name
	echo 1 >"$HEAPS/heaps_calls/fail_every"
	run_case heaps_calls call_locked "${INDEX[pool_at_once]}"
	for name in vmalloc pages skb; do call "$name" 1 1; done
	expect_heap errors -eq 0 heaps_calls
	allow_splat 'allocation that may sleep'
	for name in vmalloc pages skb; do
		run_case heaps_calls call_locked "${INDEX[$name]}"
		expect_log "heaps_calls.*: allocation that may sleep, under a spinlock.*, caller call_$name$PLACE"
	done
	expect_heap errors -eq 3 heaps_calls
	allow_no_splat
}

another_module_shares_the_hook() {
	load_with 'kernel_calls' heaps_owner
	echo 1 >"$HEAPS/heaps_owner/fail_every"
	call pages 2 0
	rmmod heaps_owner
	call pages 2 0
	expect_row "4 0 [a-z_]+ call_pages$PLACE"
}

the_option_s_fails_nothing() {
	echo 1 >"$HEAPS/heaps_calls/fail_every"
	call vmalloc 2 0
	expect_row "2 0 vmalloc_noprof call_vmalloc$PLACE"
}

nothing_is_hooked() {
	echo 1 >"$HEAPS/heaps_calls/fail_every"
	call vmalloc 2 0
	test ! -e "$CALLS"
	fails_with '' is_hooked
}

load heaps_unmoved
check "each kind of call is counted once, and fails" with kernel_calls each_kind_is_counted_once_and_fails
check "so it is while the module is attached" with 'kernel_calls attach' each_kind_is_counted_once_and_fails
check "what must not fail does not" with kernel_calls what_must_not_fail_does_not
check "one call of one site can fail" one_site_can_fail
check "no site is left out" with kernel_calls no_site_is_left_out
check "the rows outlive the module, and the hook does not" \
	with 'kernel_calls keep' the_rows_outlive_the_module_and_the_hook_does_not
if kernel_has FUNCTION_GRAPH_TRACER; then
	check "a tracer changes nothing" with 'kernel_calls debug=S' a_tracer_changes_nothing
else
	skip "a tracer changes nothing" "no function_graph"
fi
check "a call that may sleep under a lock is named" with 'kernel_calls debug=S' sleeping_under_a_lock_is_named
check "another module shares the hook" with kernel_calls another_module_shares_the_hook
check "the option S alone watches the calls, and fails none" with debug=S the_option_s_fails_nothing
check "without the option nothing is hooked" with '' nothing_is_hooked
finish
