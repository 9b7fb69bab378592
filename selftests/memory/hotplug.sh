#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# CPUs and memory that come and go, on eight-nodes. The machine keeps what is added.
# shellcheck source=selftests/memory/client.sh
. ./client.sh

SPARE_CPU=4 SPARE_CPU_NODE=4
BARE_CPU=3 BARE_NODE=3 BARE_NODE_NEIGHBOUR=6

set_cpu() { echo "$2" >"$CPUS/cpu$1/online"; }

expect_drained() {
	local file
	for file in magazine_objects magazine_capacity remote_objects; do
		expect_attr "$1" "$file" -eq 0 "C$2"
	done
}

a_cpu_leaves_and_returns() {
	client create 0 256
	client hold 0 10 0
	client hold 0 3000 1
	client hold 0 5 1
	set_cpu 1 0
	trap 'set_cpu 1 1' EXIT
	expect_drained owner0 1
	expect_attr owner0 cpu_slabs -eq 0 N1
	client verify 0
	# This cache has never seen the CPU online.
	client create 1 256
	set_cpu 1 1
	client hold 1 3000 1
	expect_answer -eq 3000 count_on_node 1 1
	expect_attr owner1 alloc_fastpath -gt 2500 C1
}

objects_outlive_their_cpu() {
	client create 0 256
	client hold 0 3000 1
	set_cpu 1 0
	trap 'set_cpu 1 1' EXIT
	client hold 0 0 0
	set_attr owner0 shrink 1
	expect_attr owner0 memory -eq 0
}

cpus_come_and_go_under_load() {
	local cpu
	background_load start
	for cpu in 1 2 "$BARE_CPU" 1; do
		eventually 20 expect_attr traded magazine_capacity -gt 0 "C$cpu"
		set_cpu "$cpu" 0
		expect_drained traded "$cpu"
		background_load expect_progress
		set_cpu "$cpu" 1
	done
	background_load stop
}

a_new_cpu_joins_under_load() {
	client create 0 256
	background_load start
	expect "$(<"$CPUS/online")" = 0-3
	set_cpu "$SPARE_CPU" 1
	client hold 0 3000 "$SPARE_CPU"
	expect_answer -eq 3000 count_on_node 0 "$SPARE_CPU_NODE"
	expect_attr owner0 alloc_fastpath -gt 2500 "C$SPARE_CPU"
	eventually 20 expect_attr traded alloc_fastpath -gt 0 "C$SPARE_CPU"
	background_load stop
}

bare_node_has_memory() { [[ $(<"$NODES/has_normal_memory") == 0-7 ]]; }

allocates_at_home() {
	client hold 1 0 "$BARE_CPU"
	client hold 1 10 "$BARE_CPU"
	expect_answer -eq 10 count_on_node 1 "$BARE_NODE"
}

a_node_gains_its_first_memory() {
	client create 0 256
	client hold 0 1000 "$BARE_CPU"
	expect_answer -eq 1000 count_on_node 0 "$BARE_NODE_NEIGHBOUR"
	# This one is never idle, and never misses its magazine.
	client create 1 256
	client keep_busy 1 "$BARE_CPU"
	background_load start

	echo online_kernel >/sys/devices/system/memory/auto_online_blocks
	hotplug device_add "pc-dimm,id=dimm,memdev=spare,node=$BARE_NODE"
	eventually 60 bare_node_has_memory

	client hold_on_node 0 2000 "$BARE_NODE"
	expect_answer -eq 1000 count_on_node 0 "$BARE_NODE"
	expect_attr owner0 objects -eq 1000 "N$BARE_NODE"
	eventually 20 expect_attr traded slabs -gt 0 "N$BARE_NODE"
	background_load stop
	eventually 5 allocates_at_home
}

load memory_client
load memory_load
scenario "a CPU leaves drained, and returns" a_cpu_leaves_and_returns
scenario "objects outlive their CPU" objects_outlive_their_cpu
scenario "CPUs come and go under load" cpus_come_and_go_under_load
scenario "a new CPU joins under load" a_new_cpu_joins_under_load
scenario "a node gains its first memory" a_node_gains_its_first_memory
finish
