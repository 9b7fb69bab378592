#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# check names a leak of every kind, with its line, also inside a memory cgroup.
# shellcheck source=selftests/verdicts/verdicts.bash
. ./verdicts.bash

# is_named DEED AMOUNT
is_named() {
	allow_splat 'rust_slab: suspect.*unloaded with'
	echo "$BASHPID" >/sys/fs/cgroup/job/cgroup.procs
	judged 3 check "$1"
	says "^with no failure: FAULTY\s+leaks $2 from $1[^ ]* \[suspect\]\s+in $1 at $(line_of "$1")"
	says "FAULTY even with no failure; 1 error path taken, 0 faulty$"
	give_up_all
}

a_cache_is_named() {
	judged 3 check lose_cache
	says "^with no failure: FAULTY\s+leaks the cache suspects, which it never destroyed"
	allow_splat 'rust_slab: suspects.*never destroyed'
	eventually 20 rmmod rust_slab
}

mkdir /sys/fs/cgroup/job
echo +memory >/sys/fs/cgroup/cgroup.subtree_control
check "an object" is_named lose_object '1 object \([0-9]+ bytes\)'
check "an object that a cgroup pays for" is_named lose_charged '1 object \([0-9]+ bytes\)'
check "kvmalloc's area" is_named lose_huge '1 object \(8,388,608 bytes\)'
check "pages" is_named lose_pages '1 object \(1,048,576 bytes\) of pages'
check "an area" is_named lose_area '1 object \(1,048,576 bytes\) of vmalloc'
check "a socket buffer" is_named lose_skb '[12] objects? \([0-9,]+ bytes\) of skb'
check "per-CPU memory" is_named lose_percpu '1 object \(8,192 bytes\) of percpu'
rmdir /sys/fs/cgroup/job
check "a cache" a_cache_is_named
finish
