#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# A cgroup's memory limit holds for a moved module as it does on SLUB.
# shellcheck source=selftests/lib/lib.sh
. ../lib/lib.sh

ROOT=/sys/fs/cgroup
FOR_ANOTHER=7

# The task stays in a new cgroup with a limit of 4 MiB until the check ends.
enter_cgroup() {
	mkdir "$ROOT/compat"
	trap 'leave_cgroup && rmdir "$ROOT/compat"' EXIT
	echo 4M >"$ROOT/compat/memory.max"
	echo "$BASHPID" >"$ROOT/compat/cgroup.procs"
}

leave_cgroup() { echo "$BASHPID" >"$ROOT/cgroup.procs"; }

in_cgroup() {
	enter_cgroup
	run_case "$module" remember_cgroup
	run_case "$module" "$@"
}

# The ways are those of cgroups.c. The first runs before rust_slab has any pages.
the_limit_holds() {
	local way
	enter_cgroup
	for ((way = 0; way < FOR_ANOTHER; way++)); do
		run_case "$module" the_limit_holds "$way" || fail "in way $way"
	done
	run_case "$module" remember_cgroup
	leave_cgroup
	run_case "$module" the_limit_holds "$FOR_ANOTHER"
}

echo +memory >"$ROOT/cgroup.subtree_control"
for module in slub_cgroups moved_cgroups; do
	load "$module"
	check "$module: the limit holds for each way to allocate" the_limit_holds
	check "$module: the cgroup's reclaim finds an object" in_cgroup an_object_goes_on_the_lru_of_its_cgroup
	check "$module: other caches are not charged" in_cgroup nothing_is_charged 0
	check "$module: the root cgroup is not charged" run_case "$module" nothing_is_charged 1
done

echo 1 >"$PARAMETERS/move_accounted"
check "move_accounted moves an accounted cache anyway" in_cgroup nothing_is_charged 1
finish
