#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Real memory pressure, on one small node of eight-nodes so that the rest of the guest lives on.
# shellcheck source=selftests/memory/client.sh
. ./client.sh

CPU=2 NODE=2 OTHER_NODE=1 NODE_WITHOUT_CPU=5
VM=/proc/sys/vm

# fill_idle_cache OWNER NODE [CALLBACKS]: 16 MiB of empty slabs.
fill_idle_cache() {
	client create "$1" 4096 "${3:-0}"
	spike "$1" 4096 "$2"
}

# A hole in a file of tmpfs reads as zeroes, which a loop device keeps in the page cache.
stream_through_page_cache() {
	[[ -e /dev/loop-control ]] || modprobe loop
	truncate -s 160M /tmp/hole
	LOOP=$(losetup --find --show /tmp/hole)
	trap 'losetup --detach "$LOOP" && rm /tmp/hole' EXIT
	numactl --membind="$NODE" dd if="$LOOP" of=/dev/null bs=1M status=none
}

page_cache_pressure_is_mild() {
	fill_idle_cache 0 "$NODE"
	fill_idle_cache 1 "$OTHER_NODE"
	client create 2 256 "$WITH_RECLAIM"
	client hold 2 1000 "$CPU"
	client keep_busy 2 "$CPU"
	client leave_free "$NODE" 48
	stream_through_page_cache
	expect_attr owner0 reclaimed_pages -gt 0
	expect_attr owner1 reclaimed_pages -eq 0
	expect_attr owner2 reclaimed_pages -eq 0
	expect_attr owner2 reclaim_calls -eq 0
}

exhaustion_is_hard() {
	fill_idle_cache 0 "$NODE"
	fill_idle_cache 1 "$OTHER_NODE"
	client create 2 256 "$WITH_RECLAIM"
	client hold 2 1000 "$CPU"
	client create 3 256 "$WITH_MOVE"
	client hold 3 8000 "$CPU"
	client thin 3 5
	eventually 15 expect_attr owner3 lifetime_ms -gt 2000
	client exhaust_node "$NODE"
	expect_attr owner0 memory -eq 0
	expect_attr owner1 reclaimed_pages -eq 0
	eventually 5 expect_attr owner2 memory -eq 0
	eventually 5 expect_attr owner3 objects_moved -gt 0
}

# min_watermark_of NODE: in pages, of its one zone with memory.
min_watermark_of() {
	awk -v node="$1," '$1 == "Node" { here = $2 == node }
		here && $1 == "min" && $2 > pages { pages = $2 }
		END { print pages }' /proc/zoneinfo
}

# set_watermarks MIN_FREE_KBYTES BOOST_FACTOR
set_watermarks() {
	echo "$1" >"$VM/min_free_kbytes"
	echo "$2" >"$VM/watermark_boost_factor"
}

# The node lacks a whole watermark. The cache could cover that, but not the half that one mild pass
# takes, and after that pass the kernel gives up.
idle_slabs_go_before_a_task_does() {
	local node=$NODE_WITHOUT_CPU kills
	kills=$(vmstat_of oom_kill)
	# shellcheck disable=SC2064 # The old values are read now, not at exit.
	trap "set_watermarks $(<"$VM/min_free_kbytes") $(<"$VM/watermark_boost_factor")" EXIT
	# Steady, and far above what a scan rounds up to or a CPU keeps to itself.
	set_watermarks 65536 0
	client exhaust_node "$node"
	client create 0 4096
	spike 0 $(($(min_watermark_of "$node") * 4 / 3)) "$node"
	eventually 15 expect_attr owner0 demand -lt 100
	(as_victim echo allocate_when_starved "$node") >"$SUITES/memory_client/run"
	expect "$(vmstat_of oom_kill)" -eq "$kills"
	expect_attr owner0 memory -eq 0
}

# The growing owner holds the lock that its callbacks take, and has empty slabs elsewhere.
growth_feeds_on_its_own_reclaim() {
	fill_idle_cache 0 "$NODE"
	fill_idle_cache 1 "$OTHER_NODE" $((WITH_MOVE | WITH_DTOR))
	client hold_by_reclaiming 1 2048 "$NODE"
	expect_attr owner0 reclaimed_pages -ge 1024
	client verify 1
}

create_and_destroy_race_with_reclaim() {
	background_load start
	for _ in {1..5}; do
		client press_node "$NODE"
		mild_scan 1000
		drop_caches
		background_load expect_progress
	done
	background_load stop
}

load memory_client
load memory_load
load memory_numa
check "a full node falls back by distance" run_case memory_numa exhaust_nodes_in_turn "$CPU"
scenario "page-cache pressure takes only the node's idle slabs" page_cache_pressure_is_mild
scenario "an exhausted node takes all, and asks the owners" exhaustion_is_hard
scenario "idle slabs go before a task does" idle_slabs_go_before_a_task_does
scenario "growth feeds on its own reclaim" growth_feeds_on_its_own_reclaim
scenario "create and destroy race with reclaim" create_and_destroy_race_with_reclaim
finish
