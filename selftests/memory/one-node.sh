#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# What is left of NUMA on a machine with two CPUs and one node.
# shellcheck source=selftests/memory/client.sh
. ./client.sh

load memory_numa
check "the machine has one node" expect "$(<"$NODES/possible")" = 0
for name in each_cpu_gets_objects_of_its_nearest_node every_node_has_the_same_hit_rate \
	a_named_node_is_honoured thisnode_succeeds_only_where_there_is_memory trade_within_one_node; do
	check "${name//_/ }" run_case memory_numa "$name"
done
finish
