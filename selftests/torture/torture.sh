#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Usage: torture.sh [OPERATIONS [SEED]]
# While the torture client runs, this plays the operator: it reads and writes
# files, applies memory pressure, and takes a CPU away and gives it back.
# shellcheck source=selftests/lib/lib.sh
. ../lib/lib.sh

if kernel_has LOCKDEP; then DEFAULT_OPERATIONS=50000; else DEFAULT_OPERATIONS=1000000; fi
OPERATIONS=${1:-$DEFAULT_OPERATIONS}
SEED=${2:-1}
CPU=/sys/devices/system/cpu/cpu1/online

# Caches vanish under the reader, which may fail a read but nothing else.
read_everything() {
	cat /proc/rust_slabinfo >/dev/null
	cat "$SYSFS"/torture*/{objects,slabs,magazine_objects,partial_slabs,memory,demand} \
		/sys/kernel/debug/rust_slab/torture*/* &>/dev/null || true
}

# Not every cache takes every setting.
retune_everything() {
	local cache
	for cache in "$SYSFS"/torture*; do
		case $((RANDOM % 5)) in
		0) echo $((2 << RANDOM % 10)) >"$cache/magazine_limit" ;;
		1) echo $((RANDOM % 8)) >"$cache/min_partial" ;;
		2) echo $((RANDOM % 8)) >"$cache/cpu_partial" ;;
		3) echo $((RANDOM % 101)) >"$cache/remote_node_defrag_ratio" ;;
		esac || true
		echo 1 >"$cache/validate" || true
	done 2>/dev/null
}

one_round() {
	read_everything
	retune_everything
	echo 64 >"$PARAMETERS/reclaim"
	echo 0 >"$CPU"
	run_case torture await $((DEFAULT_OPERATIONS / 50))
	echo 1 >"$CPU"
	echo 2 >/proc/sys/vm/drop_caches
	run_case torture await $((DEFAULT_OPERATIONS / 5))
}

the_model_holds() {
	local operations=0 rounds=0 started=$SECONDS
	RANDOM=$SEED
	run_case torture start "$SEED"
	while ((operations < OPERATIONS || rounds < 2)); do
		one_round
		rounds=$((rounds + 1))
		operations=$(run_case torture progress) || fail "$operations"
		((rounds % 5)) || echo "<6>torture: $operations operations" >/dev/kmsg
	done
	run_case torture stop
	echo "seed $SEED: $operations operations in $((SECONDS - started)) s"
	echo "$rounds rounds of hotplug and pressure"
	run_case torture summarise
}

all_memory_returns() {
	local cache
	for cache in "$SYSFS"/*; do
		echo 1 >"$cache/shrink"
	done
	expect "$(<"$PARAMETERS/memory")" -eq 0
}

# Accounted slabs are charged only outside the root cgroup.
in_a_cgroup() {
	echo +memory >/sys/fs/cgroup/cgroup.subtree_control
	mkdir /sys/fs/cgroup/torture
	trap 'echo "$BASHPID" >/sys/fs/cgroup/cgroup.procs && rmdir /sys/fs/cgroup/torture' EXIT
	echo "$BASHPID" >/sys/fs/cgroup/torture/cgroup.procs
	"$@"
}

load torture
check "the shadow model holds under torture" in_a_cgroup the_model_holds
check "every page comes back afterwards" all_memory_returns
finish
