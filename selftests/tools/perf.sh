#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# The tracepoints, through perf.
# shellcheck source=selftests/tools/playground.bash
. ./playground.bash

WORK="echo 300 >$PLAYGROUND/alloc; echo 200 >$PLAYGROUND/free"

perf_stat_counts() {
	local counts
	counts=$(perf stat -x ' ' -e 'rust_slab:*' sh -c "$WORK" 2>&1)
	expect "$counts" '=~' '(^|[^0-9])300 +rust_slab:rust_slab_alloc'
	expect "$counts" '=~' '(^|[^0-9])200 +rust_slab:rust_slab_free'
	expect "$counts" '=~' "(^|[^0-9])$(attr playground alloc_slab) +rust_slab:rust_slab_grow"
}

perf_script_decodes() {
	local decoded='name=playground bytes_req=256 bytes_alloc=[0-9]+ gfp_flags=GFP_KERNEL'
	perf record -q --no-buildid --no-bpf-event --synth=no -o /tmp/perf.data \
		-e rust_slab:rust_slab_alloc sh -c "$WORK"
	expect "$(perf script -i /tmp/perf.data -F trace:trace | grep -cE "$decoded")" -eq 300
}

load_playground name=playground
check "perf stat counts the events" perf_stat_counts
check "perf script decodes what perf record took" perf_script_decodes
finish
