#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# The kernel's unmodified FAT filesystem runs on rust_slab.
# shellcheck source=selftests/lib/lib.sh
. ../lib/lib.sh

# Under lock debugging, thousands of files would take too long.
if kernel_has LOCKDEP; then
	HEADERS=mfd LEAST_FILES=200
else
	HEADERS=linux LEAST_FILES=2000
fi

inodes_are_ours() {
	local files
	files=$(wc -l </tmp/checksums)
	expect "$files" -ge "$LEAST_FILES"
	expect_attr fat_inode_cache live_objects -gt "$files"
	expect_attr fat_cache live_objects -gt 0
	expect_attr fat_inode_cache reclaim_account -eq 1
	test ! -e /sys/kernel/slab/fat_inode_cache
}

the_fast_path_serves_most() {
	expect_attr fat_inode_cache alloc_fastpath -gt $((4 * $(attr fat_inode_cache alloc_slowpath)))
}

# A live object at destroy would be reported, and that fails the run.
unmounts_cleanly() {
	umount /tmp/fat
	fsck.vfat -n /tmp/fat.img >/dev/null
	rm /tmp/fat.img
	rmmod vfat fat
	test ! -e "$SYSFS/fat_inode_cache"
}

check "a tree survives copying and remounting" ./round-trip /tmp/fat "$HEADERS"
check "inodes and cluster chains live in our caches" inodes_are_ours
check "the fast path serves most allocations" the_fast_path_serves_most
check "it unmounts and unloads with nothing left" unmounts_cleanly
finish
