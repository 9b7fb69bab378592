#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# A cache's limit, and what meminfo and memory cgroups see.
# shellcheck source=selftests/memory/client.sh
. ./client.sh

# SLUB shares the figures in meminfo, and serves our bookkeeping. Under KASAN it grows with
# every program and shrinks by the megabyte, so only a reading that it sat out counts.
slab_kib_beyond_slub() {
	awk 'function slub_kib(  kib) {
			while ((getline <"/proc/slabinfo") > 0) kib += 4 * $6 * $15
			close("/proc/slabinfo")
			return kib
		}
		function slab_kib(  kib) {
			print 1 >"/proc/sys/vm/stat_refresh"
			close("/proc/sys/vm/stat_refresh")
			while ((getline <"/proc/meminfo") > 0) if ($1 == "Slab:") kib = $2
			close("/proc/meminfo")
			return kib
		}
		BEGIN {
			for (try = 0; try < 100; try++) {
				slub = slub_kib()
				all = slab_kib()
				if (slub_kib() == slub) { print all - slub; exit }
			}
			print "SLUB never stood still" >"/dev/stderr"
			exit 1
		}'
}

# expect_near LEFT RIGHT TOLERANCE
expect_near() {
	expect "$1" -ge $(($2 - $3))
	expect "$1" -le $(($2 + $3))
}

totals_agree() {
	local before ours
	client create 0 4096
	client create 1 200 0 "$RECLAIM_ACCOUNT"
	before=$(slab_kib_beyond_slub)
	client hold 0 8000
	client hold 1 20000 1
	ours=$(<"$PARAMETERS/memory")
	expect "$ours" -eq $(($(attr owner0 memory) + $(attr owner1 memory)))
	expect_answer -eq "$ours" count_owned_pages
	expect_near $(($(slab_kib_beyond_slub) - before)) $((ours / 1024)) 512
	client hold 0 0
	client hold 1 0
	set_attr owner0 shrink 1
	set_attr owner1 shrink 1
	expect "$(<"$PARAMETERS/memory")" -eq 0
	expect_near "$(slab_kib_beyond_slub)" "$before" 512
}

node_slab_kib() { awk '$3 == "Slab:" { print $4 }' "$NODES/node$1/meminfo"; }

pages_count_on_their_own_node() {
	local before
	client create 0 4096
	echo 1 >/proc/sys/vm/stat_refresh
	before=$(node_slab_kib 1)
	client hold_on_node 0 8000 1
	echo 1 >/proc/sys/vm/stat_refresh
	expect_near $(($(node_slab_kib 1) - before)) $(($(attr owner0 memory) / 1024)) 2048
}

charged() { awk '$1 == "kernel" { print $2 }' "$CGROUP/memory.stat"; }

# expect_charge BYTES: the kernel batches its statistics, and this shell costs a little too.
expect_charge() { eventually 5 charge_is_near "$1"; }
charge_is_near() {
	local slack=$((SCALE * MIB))
	(($(charged) > $1 - slack && $(charged) < $1 + slack)) || fail "$(charged) for $1"
}

slabs_are_charged_to_their_maker() {
	client create 0 1024 0 "$ACCOUNT"
	in_cgroup maker memory
	client hold 0 $((8000 * SCALE))
	expect_charge "$(attr owner0 memory)"
	# The charge is for whole slabs, so it outlasts most of the objects.
	client thin 0 30
	set_attr owner0 shrink 1
	expect_attr owner0 memory -gt $((4 * SCALE * MIB))
	expect_charge "$(attr owner0 memory)"
	client hold 0 0
	set_attr owner0 shrink 1
	expect_charge 0
}

other_caches_are_not_charged() {
	client create 0 1024
	in_cgroup bystander memory
	client hold 0 $((8000 * SCALE))
	expect_charge 0
}

the_cgroup_limit_stops_growth() {
	local got
	client create 0 4096 0 "$ACCOUNT"
	in_cgroup capped memory memory.max=16M
	got=$(client gorge 0)
	expect "$got" -gt $((8 * MIB))
	expect "$got" -le $((16 * MIB))
}

run_cases memory_limit
load memory_client
scenario "meminfo, sysfs and the pages themselves agree" totals_agree
scenario "pages count on their own node" pages_count_on_their_own_node
scenario "slabs are charged to the cgroup that makes them" slabs_are_charged_to_their_maker
scenario "other caches are not charged" other_caches_are_not_charged
scenario "a cgroup's limit stops growth" the_cgroup_limit_stops_growth
finish
