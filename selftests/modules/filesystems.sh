#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# The kernel's own ext4, jbd2 and xfs, relinked, keep files whole under reclaim.
# shellcheck source=selftests/modules/moved.bash
. ./moved.bash

ext4_works() {
	rust-slab load --with-dependencies ext4
	new_image 64M
	mkfs.ext4 -q /tmp/image
	round_trip -t ext4 -o loop /tmp/image
}

ext4_is_wholly_moved() {
	cache_has_moved ext4 ext4_inode_cache
	cache_has_moved jbd2 jbd2_journal_head
	kmalloc_has_moved ext4
	kmalloc_has_moved jbd2
	expect_heap ext4 live_objects -gt $((2 * $(wc -l </tmp/tree.sums)))
}

the_command_says_who_owns_it() {
	expect "$(rust-slab modules --json --interval 0.05)" '=~' '^[^}]*"name": "ext4"[^}]*"live_bytes": [1-9]'
	expect "$(rust-slab sites ext4)" '=~' $'^SITE[^\n]*\next4_alloc_inode\\+0x[^\n]* KiB '
}

ext4_unloads() {
	umount /tmp/mnt
	quietly e2fsck -fn /tmp/image
	unloads_cleanly ext4 jbd2 mbcache crc16
}

xfs_works() {
	rust-slab load xfs
	new_image 300M
	mkfs.xfs -q /tmp/image
	round_trip -t xfs -o loop /tmp/image
	cache_has_moved xfs xfs_inode
	kmalloc_has_moved xfs
}

xfs_unloads() {
	umount /tmp/mnt
	quietly xfs_repair -n -f /tmp/image
	rm /tmp/image
	unloads_cleanly xfs
}

check "ext4 with jbd2 keeps a tree whole" ext4_works
check "their caches and kmalloc calls are on rust_slab" ext4_is_wholly_moved
check "modules and sites name ext4 and its inodes" the_command_says_who_owns_it
check "ext4 passes fsck, and unloads with nothing left" ext4_unloads
check "xfs keeps a tree whole, wholly moved" xfs_works
check "xfs passes fsck, and unloads with nothing left" xfs_unloads
finish
