#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# A machine with one small node, driven out of memory.
# shellcheck source=selftests/memory/client.sh
. ./client.sh

# In KiB: what is free, or in use for something that comes and goes with any program.
# The per-CPU allocator also keeps one empty chunk for good, with 2 MiB of bookkeeping.
accounted_for() {
	echo 3 >/proc/sys/vm/drop_caches
	echo 1 >/proc/sys/vm/stat_refresh
	awk '/^(MemFree|Active|Inactive|KernelStack|PageTables):/ { kib += $2 }
		$1 == "count:" { kib += 4 * $2 }
		FILENAME ~ /slabinfo/ && FNR > 2 { kib += 4 * $6 * $15 }
		$3 ~ /^pcpu_create_chunk/ && sub(/^pages=/, "", $4) { kib += 4 * $4 }
		END { print kib }' /proc/meminfo /proc/zoneinfo /proc/slabinfo /proc/vmallocinfo
}

a_program_takes_all_memory() {
	local before
	before=$(vmstat_of oom_kill)
	client create 0 1024
	spike 0 8000
	client create 1 1024 $((WITH_RECLAIM | WITH_DTOR))
	client hold 1 8000
	client create 2 256 "$WITH_MOVE"
	client hold 2 8000
	client thin 2 5
	# Emulated page faults are slow, and those before memory runs short show nothing.
	client leave_free 0 32
	{ (as_victim tail /dev/zero) || true; } 2>/dev/null
	expect "$(vmstat_of oom_kill)" -gt "$before"
	expect_log 'rust_slab: out of memory while holding [0-9]+ KiB'
	expect_log 'rust_slab: +owner2: [0-9]+ KiB, [0-9]+ live objects'
	background_load expect_progress
	expect_attr owner0 memory -eq 0
	eventually 10 expect_attr owner1 memory -eq 0
	client verify 2
}

a_client_takes_all_memory() {
	client create 0 8192
	expect_answer -gt $((128 * MIB)) gorge 0
	background_load expect_progress
}

every_page_comes_back() {
	background_load stop
	drop_caches
	expect "$(<"$PARAMETERS/memory")" -eq 0
	expect_answer -eq 0 count_owned_pages
	rmmod memory_client memory_load memory_exhaustion rust_slab
	none_is_missing() { expect $((before_load - $(accounted_for))) -lt 2048; }
	eventually 10 none_is_missing
}

# The first module of a boot makes the kernel set 2 MiB aside for code, and this one stays.
insmod "$MODULES/test_harness.ko"
before_load=$(accounted_for)
run_cases memory_exhaustion
load memory_client
load memory_load
allow_splat 'invoked oom-killer|page allocation failure'
check "the load starts" background_load start
scenario "a program takes all memory" a_program_takes_all_memory
scenario "a client takes all memory" a_client_takes_all_memory
check "every page comes back" every_page_comes_back
finish
