# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2034 # The tests use the constants.
# What the tests of this group share. client.c describes the steps of `client`.
# shellcheck source=selftests/lib/lib.sh
. ../lib/lib.sh

# From client.h and rust_slab.h.
WITH_MOVE=1 WITH_RECLAIM=2 WITH_DTOR=4
MOVE=0 LATER=1 NEVER=2 DROP=3 FREE_OLD_MEANWHILE=4 FREE_NEW_MEANWHILE=5
TYPESAFE_BY_RCU=0x8 RECLAIM_ACCOUNT=0x10 ACCOUNT=0x20

NODES=/sys/devices/system/node
CPUS=/sys/devices/system/cpu
MIB=$((1 << 20))
# Larger pages need this many times the objects, to fill as many slabs.
SCALE=$(($(page_size) / 4096))

client() { run_case memory_client "$@"; }
background_load() { run_case memory_load "$@"; }

# scenario DESCRIPTION COMMAND...: as `check`, and then every owner's objects must be intact.
scenario() { check "$1" with_fresh_owners "${@:2}"; }

with_fresh_owners() {
	client destroy_all
	"$@"
	client destroy_all
}

# expect_answer OPERATOR VALUE STEP...: about the number that a step says.
expect_answer() { expect "$(client "${@:3}")" "$1" "$2" || fail "from ${*:3}"; }

# spike OWNER COUNT [NODE]: leaves the slabs of COUNT objects empty, and exempt from decay.
spike() {
	set_attr "owner$1" min_partial 100000
	client hold_on_node "$1" $(($(attr "owner$1" live_objects) + $2)) "${3:-0}"
	client hold "$1" $(($(attr "owner$1" live_objects) - $2))
}

vmstat_of() { awk -v field="$1" '$1 == field { print $2 }' /proc/vmstat; }
drop_caches() { echo 2 >/proc/sys/vm/drop_caches; }
mild_scan() { echo "$1" >"$PARAMETERS/reclaim"; }

# as_victim COMMAND...: the OOM killer's first choice.
as_victim() {
	echo 1000 >/proc/self/oom_score_adj
	exec "$@"
}

# in_cgroup NAME CONTROLLER FILE=VALUE...: moves the calling subshell into a new cgroup.
in_cgroup() {
	local setting
	CGROUP=/sys/fs/cgroup/$1
	echo "+$2" >/sys/fs/cgroup/cgroup.subtree_control
	mkdir "$CGROUP"
	for setting in "${@:3}"; do echo "${setting#*=}" >"$CGROUP/${setting%%=*}"; done
	echo "$BASHPID" >"$CGROUP/cgroup.procs"
	trap 'echo "$BASHPID" >/sys/fs/cgroup/cgroup.procs && rmdir "$CGROUP"' EXIT
}
