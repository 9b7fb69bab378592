#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# A tracer that replaces return addresses changes nothing in a heap's figures.
# shellcheck source=selftests/heaps/heaps.bash
. ./heaps.bash

# The cache is made under the tracer too.
all_is_counted_at_its_site() {
	local way
	for way in "$KMALLOC" "$KVMALLOC" "$CACHE" "$MALLOC" "$COPIED" "$TAIL_CALL"; do
		owner hold "$way" 64 10
	done
	owner hold "$KMALLOC" 20000 1
	owner hold "$KVMALLOC" "$HUGE" 1
	expect_heap live_objects -eq 62
	expect_attr owned heap = heaps_owner
	expect_site "640 10 10 0 from_cache$IN_OWNER"
	expect_site "640 10 10 0 hold$IN_OWNER"
	expect "$(sites | grep -vc '\[heaps_owner\]$' || true)" -eq 0
}

under_function_graph() {
	load_with ''
	trap 'echo nop >"$TRACING/current_tracer"; rmmod heaps_owner' EXIT
	echo ':mod:rust_slab' >"$TRACING/set_ftrace_filter"
	echo 'from_*:mod:heaps_owner' >>"$TRACING/set_ftrace_filter"
	echo function_graph >"$TRACING/current_tracer"
	all_is_counted_at_its_site
	grep -qm1 from_tail_call "$TRACING/trace"
}

under_kretprobes() {
	local address name
	load_with ''
	trap 'run_case heaps_unmoved end_probes; rmmod heaps_owner' EXIT
	while read -r address _ name _; do
		run_case heaps_unmoved probe_return $((16#$address)) || fail "at $name"
	done < <(grep -E ' [tT] (rust_slab_(moved_(kv?malloc|kstrndup|kmem_cache_(alloc|create))|heap_malloc)|from_tail_call)\s' /proc/kallsyms)
	all_is_counted_at_its_site
	run_case heaps_unmoved end_probes 63
}

load heaps_unmoved
if kernel_has FUNCTION_GRAPH_TRACER; then
	check "under function_graph, all is counted at its site" under_function_graph
	: >"$TRACING/set_ftrace_filter"
else
	skip "under function_graph, all is counted at its site" "this kernel lacks the tracer"
fi
check "under kretprobes, all is counted at its site" under_kretprobes
finish
