#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# CPU 1 is isolated by the boot arguments. Only hard pressure, destroy and shrink may interrupt it.
# shellcheck source=selftests/memory/client.sh
. ./client.sh

TRACE=/sys/kernel/tracing/instances/isolation

watch_interrupts() {
	mkdir "$TRACE"
	trap 'rmdir "$TRACE"' EXIT
	echo 'cpu == 1' >"$TRACE/events/csd/csd_queue_cpu/filter"
	echo 1 >"$TRACE/events/csd/csd_queue_cpu/enable"
}

our_interrupts() { grep -c '\[rust_slab\]' "$TRACE/trace" || true; }

# Leaves objects of both nodes with CPU 1, after bursts that would grow a magazine.
use_on_isolated_cpu() {
	client create 0 256
	for _ in 1 2 3; do
		client hold 0 1000 1
		client hold 0 10 1
	done
	client hold 0 20 0
	client hold 0 5 1
}

upkeep_and_readers_leave_it_alone() {
	use_on_isolated_cpu
	watch_interrupts
	# When a cache on CPU 0 has decayed, the tick has had its chance at the other.
	client create 1 256
	client hold 1 100 0
	client hold 1 0 0
	eventually 15 expect_attr owner1 memory -eq 0
	grep -r . "$SYSFS/owner0" /sys/kernel/debug/rust_slab/owner0 /proc/rust_slabinfo >/dev/null
	set_attr owner0 cpu_partial 2
	set_attr owner0 limit 4096
	mild_scan 1000
	expect "$(our_interrupts)" -eq 0
	expect_attr owner0 magazine_objects -gt 0 C1
	set_attr owner0 shrink 1
	expect "$(our_interrupts)" -eq 1
	expect_attr owner0 magazine_objects -eq 0
}

it_keeps_only_a_small_magazine() {
	use_on_isolated_cpu
	expect_attr owner0 magazine_capacity -eq "$(attr owner0 sheaf_capacity)" C1
	expect_attr owner0 cpu_slabs -eq 0 N1
	expect_attr owner0 remote_objects -eq 0
	expect_attr owner0 objects -eq 5
}

it_obeys_a_new_limit_at_its_next_miss() {
	use_on_isolated_cpu
	set_attr owner0 magazine_limit 0
	client hold 0 500 1
	expect_attr owner0 magazine_capacity -eq 0
}

hard_pressure_drains_it() {
	use_on_isolated_cpu
	client hold 0 0 1
	drop_caches
	expect_attr owner0 memory -eq 0
}

load memory_client
check "CPU 1 is isolated" expect "$(<"$CPUS/isolated")$(<"$CPUS/nohz_full")" '=~' 1
scenario "upkeep and readers leave it alone" upkeep_and_readers_leave_it_alone
scenario "it keeps only a small magazine" it_keeps_only_a_small_magazine
scenario "it obeys a new limit at its next miss" it_obeys_a_new_limit_at_its_next_miss
scenario "hard pressure drains it" hard_pressure_drains_it
finish
