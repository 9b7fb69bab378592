#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Placement and remote frees, on any machine with several nodes. CPU 0 is on node 0.
# shellcheck source=selftests/memory/client.sh
. ./client.sh

COUNT=4000

# allocate_under NUMACTL_OPTION
allocate_under() {
	client create 0 1024
	numactl "$1" echo hold 0 "$COUNT" 0 >"$SUITES/memory_client/run"
}

# policy_picks NUMACTL_OPTION NODE
policy_picks() {
	allocate_under "$1"
	expect_answer -eq "$COUNT" count_on_node 0 "$2"
}

interleaving_spreads() {
	allocate_under --interleave=0,1
	expect_answer -gt $((COUNT * 2 / 5)) count_on_node 0 0
	expect_answer -gt $((COUNT * 2 / 5)) count_on_node 0 1
	expect $(($(client count_on_node 0 0) + $(client count_on_node 0 1))) -eq "$COUNT"
}

a_named_node_overrides_the_policy() {
	client create 0 1024
	numactl --membind=1 echo hold_on_node 0 100 0 >"$SUITES/memory_client/run"
	expect_answer -eq 100 count_on_node 0 0
}

a_cpuset_confines() {
	client create 0 1024
	in_cgroup confined cpuset cpuset.mems=1
	client hold 0 "$COUNT" 0
	expect_answer -eq "$COUNT" count_on_node 0 1
}

run_cases memory_numa
load memory_client
scenario "a bound task gets its node" policy_picks --membind=1 1
scenario "a task gets the node that it prefers" policy_picks --preferred=1 1
scenario "an interleaving task gets equal shares of its nodes" interleaving_spreads
scenario "a named node overrides the policy" a_named_node_overrides_the_policy
scenario "a cpuset confines a task's objects" a_cpuset_confines
finish
