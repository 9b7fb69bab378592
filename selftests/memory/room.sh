#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Free slots serve allocations wherever they wait, and callbacks hold up neither shrink nor destroy.
# shellcheck source=selftests/memory/client.sh
. ./client.sh

the_reserve_does_not_defeat_a_cgroup_limit() {
	in_cgroup reserved memory memory.max=4M
	run_case memory_room allocate_past_a_cgroup_limit
}

run_cases memory_room
check "the reserve does not defeat a cgroup's limit" the_reserve_does_not_defeat_a_cgroup_limit
finish
