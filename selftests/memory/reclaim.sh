#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Demand, the two shrinkers, and decay. pressure.sh has the kernel call them by itself.
# shellcheck source=selftests/memory/client.sh
. ./client.sh

TRACE=/sys/kernel/tracing/instances/reclaim

# The estimate has forgotten the past: even a few objects more would keep several slabs.
wants_only_what_is_live() {
	local live
	read_attr "$1" live_objects && live=$REPLY &&
		expect_attr "$1" alloc_rate -lt 10 && expect_attr "$1" demand -eq "$live"
}

# Twice, since a sample lasts 100 ms and the first may be older than the cache's last work.
has_settled() { wants_only_what_is_live "$1" && nap 0.2 && wants_only_what_is_live "$1"; }

# Sets rate and lifetime, and fails if a new sample came between the two.
read_one_sample() {
	read -r rate <"$SYSFS/owner0/alloc_rate" &&
		read -r lifetime <"$SYSFS/owner0/lifetime_ms" &&
		expect_attr owner0 alloc_rate -eq "$rate"
}

demand_follows_littles_law() {
	local owner rate lifetime
	for owner in 0 1; do
		client create "$owner" 256
		client hold "$owner" 2000
	done
	client keep_replacing 0 0
	# The idle twin shows when an estimate has forgotten the first burst of allocations.
	eventually 15 has_settled owner1
	eventually 15 expect_attr owner0 demand -gt 1900
	eventually 15 read_one_sample
	expect "$rate" -gt 0
	expect $((rate * lifetime / 1000)) -gt 1500
	expect $((rate * lifetime / 1000)) -lt 2500
	expect_attr owner0 demand -lt 2500
	client rest 0
	client hold 0 0
	eventually 10 expect_attr owner0 demand -lt 100
	expect_attr owner0 alloc_rate -lt $((rate / 4))
}

# The largest cache is not the one with the most to spare, and neither is the oldest.
the_largest_excess_goes_first() {
	local owner
	for owner in 0 1 2; do client create "$owner" 1024; done
	client hold 0 $((5000 * SCALE))
	spike 0 $((1500 * SCALE))
	spike 1 $((4000 * SCALE))
	spike 2 $((700 * SCALE))
	for owner in 0 1 2; do eventually 15 has_settled "owner$owner"; done
	mild_scan 64
	expect_attr owner1 reclaimed_pages -ge 64
	expect_attr owner1 reclaimed_pages -lt 128
	expect_attr owner0 reclaimed_pages -eq 0
	expect_attr owner2 reclaimed_pages -eq 0
	mild_scan 100000
	for owner in 0 1 2; do expect_attr "owner$owner" empty_slabs -le 2; done
	client verify 0
}

a_busy_cache_keeps_its_working_set() {
	local owner
	for owner in 0 1; do
		client create "$owner" 1024
		set_attr "owner$owner" magazine_limit 8
		set_attr "owner$owner" cpu_partial 0
		spike "$owner" 150
	done
	client keep_busy 0 0
	eventually 15 has_settled owner1
	eventually 15 expect_attr owner0 demand -gt "$(attr owner0 total_objects)"
	expect_attr owner0 empty_slabs -gt 0
	mild_scan 100000
	expect_attr owner0 reclaimed_pages -eq 0
	expect_attr owner1 reclaimed_pages -gt 0
	expect_attr owner1 empty_slabs -le 1
}

a_mild_scan_leaves_magazines_and_owners_alone() {
	client create 0 256 $((WITH_MOVE | WITH_RECLAIM))
	client hold 0 2000
	client thin 0 10
	client keep_busy 0 0
	mild_scan 100000
	expect_attr owner0 magazine_capacity -gt 0
	expect_attr owner0 reclaim_calls -eq 0
	expect_attr owner0 objects_moved -eq 0
}

# The size classes hold nothing, so all that is credited is this cache's.
freed_pages_are_credited_to_reclaim() {
	client create 0 1024
	spike 0 $((4000 * SCALE))
	eventually 15 has_settled owner0
	expect_answer -ge 256 credit_of_reclaim 256
	expect "$(($(attr owner0 reclaimed_pages) + $(client credit_of_reclaim 100)))" -eq \
		"$(attr owner0 reclaimed_pages)"
}

# drop_caches_leaves_no_slab CALLBACKS FLAGS: from magazines, remote batches, CPU slabs and depots.
drop_caches_leaves_no_slab() {
	client create 0 256 "$1" "$2"
	set_attr owner0 min_partial 100000
	client hold 0 4000 0
	client hold 0 8000 1
	client hold 0 3990 1
	client hold 0 0 0
	expect_attr owner0 slabs -gt 0
	drop_caches
	eventually 2 expect_attr owner0 memory -eq 0
	expect_attr owner0 reclaimed_pages -gt 0
}

# Decay never takes from a magazine that is in use.
hard_pressure_drains_a_busy_cpu() {
	client create 0 256
	client keep_busy 0 1
	eventually 5 expect_attr owner0 alloc_fastpath -gt 1000 C1
	drop_caches_frees_a_slab() { drop_caches && expect_attr owner0 reclaimed_pages -gt 0; }
	eventually 10 drop_caches_frees_a_slab
}

hard_pressure_calls_the_owner() {
	client create 0 256 "$WITH_RECLAIM"
	client hold 0 3000
	drop_caches
	eventually 5 expect_attr owner0 memory -eq 0
	expect_attr owner0 reclaim_calls -gt 0
	client verify 0
}

# A shrinker that frees nothing and does not say stop is counted as having scanned all its pages.
a_scan_with_nothing_to_free_stops() {
	local scanned
	client create 0 4096
	client hold 0 4096
	drop_caches
	drop_caches
	scanned=$(vmstat_of slabs_scanned)
	mild_scan $((1 << 40))
	drop_caches
	expect $(($(vmstat_of slabs_scanned) - scanned)) -lt 4096
	client verify 0
}

# Decay's timer waits while its CPU sleeps. These threads have no objects, and wake on every jiffy.
keep_cpus_awake() {
	local cpu
	for cpu in 0 1; do
		client create $((2 + cpu)) 64
		client keep_replacing $((2 + cpu)) "$cpu"
	done
}

an_idle_cache_decays() {
	local round kept
	client create 0 1024
	# Regrowth teaches the cache to keep its empty slabs.
	for round in 1 2 3; do
		client hold 0 2000 $((round % 2))
		client hold 0 0 $((round % 2))
	done
	kept=$(attr owner0 memory)
	expect "$kept" -gt 0
	keep_cpus_awake
	eventually 15 expect_attr owner0 memory -eq 0
	expect_attr owner0 decayed_pages -ge $((kept / $(page_size)))
	expect_attr owner0 reclaimed_pages -eq 0
	expect_attr owner0 magazine_capacity -eq 0
}

decay_spares_min_partial() {
	keep_cpus_awake
	client create 0 1024
	spike 0 2000
	set_attr owner0 min_partial 5
	eventually 15 expect_attr owner0 slabs -eq 5
	# Once a newer cache has decayed, decay has had another go at this one.
	client create 1 1024
	spike 1 100
	set_attr owner1 min_partial 0
	eventually 15 expect_attr owner1 slabs -eq 0
	expect_attr owner0 empty_slabs -eq 5
}

# Prints the flags of each timer that rust_slab armed, and who armed it. An interrupt or the
# scheduler may arm its own above our frames. CPUs are read apart, since their stacks interleave.
our_timers() {
	awk '/ timer_start: / { timer = $NF }
		/ => (handle_softirqs|asm_sysvec_|asm_common_interrupt|__schedule|try_to_wake_up)/ { timer = "" }
		/ => .*\[rust_slab\]/ && timer { print timer, $2; timer = "" }' "$TRACE"/per_cpu/cpu*/trace
}

no_timer_wakes_an_idle_machine() {
	client create 0 256 $((WITH_MOVE | WITH_RECLAIM))
	set_attr owner0 reserve 10
	client hold 0 100 1
	client hold 0 90 0
	eventually 10 expect_attr owner0 remote_objects -eq 0
	mkdir "$TRACE"
	trap 'rmdir "$TRACE"' EXIT
	echo timer:timer_start >"$TRACE/set_event"
	echo 1 >"$TRACE/options/stacktrace"
	echo 1 >"$TRACE/options/sym-offset"
	# Each look adds to the trace, so there is only one for each tick.
	has_ticked_twice() { nap 1 && (($(our_timers | wc -l) >= 2)); }
	eventually 15 has_ticked_twice
	# D is for deferrable: it waits until something else wakes the CPU.
	expect "$(our_timers | sed '/^flags=D/d')" = ''
}

load memory_client
scenario "demand follows Little's law, and decays" demand_follows_littles_law
scenario "the largest excess over demand goes first" the_largest_excess_goes_first
scenario "a busy cache keeps what an idle one loses" a_busy_cache_keeps_its_working_set
scenario "a mild scan leaves magazines and owners alone" \
	a_mild_scan_leaves_magazines_and_owners_alone
scenario "freed pages are credited to reclaim" freed_pages_are_credited_to_reclaim
scenario "drop_caches leaves no slab" drop_caches_leaves_no_slab 0 0
scenario "drop_caches leaves no slab with a destructor" drop_caches_leaves_no_slab "$WITH_DTOR" 0
scenario "drop_caches leaves no slab with RCU" drop_caches_leaves_no_slab 0 "$TYPESAFE_BY_RCU"
scenario "hard pressure drains a busy CPU" hard_pressure_drains_a_busy_cpu
scenario "hard pressure calls the owner" hard_pressure_calls_the_owner
scenario "a scan with nothing to free stops" a_scan_with_nothing_to_free_stops
scenario "an idle cache decays to nothing" an_idle_cache_decays
scenario "decay spares min_partial" decay_spares_min_partial
scenario "no timer wakes an idle machine" no_timer_wakes_an_idle_machine
finish
