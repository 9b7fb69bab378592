#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# An emulated controller reads and writes the driver's memory by DMA.
# shellcheck source=selftests/workloads/workload.bash
. ./workload.bash

DISK=/dev/nvme0n1
CONTROLLER=/sys/class/nvme/nvme0

nvme_works() {
	move nvme
	eventually 60 test -b $DISK
	expect "$(<$CONTROLLER/serial)" '=~' '^rust_slab'
	quietly mkfs.ext4 $DISK
	round_trip -t ext4 $DISK
	kmalloc_has_moved nvme_core
	expect_heap nvme dma_bytes -gt 0
}

is_live() { [[ $(<$CONTROLLER/state) == live ]]; }

# A reset frees the queues and makes them anew.
files_outlive_a_reset() {
	echo 1 >$CONTROLLER/reset_controller
	eventually 60 is_live
	echo 3 >/proc/sys/vm/drop_caches
	verify /tmp/mnt
}

# Each request is a chain of pages for the controller to follow.
direct_io_is_whole() {
	umount /tmp/mnt
	quietly e2fsck -fn $DISK
	head -c 8M /dev/urandom >/tmp/written
	dd if=/tmp/written of=$DISK bs=1M oflag=direct status=none
	dd if=$DISK bs=1M count=8 iflag=direct status=none | cmp - /tmp/written
}

check "nvme keeps a tree whole under reclaim" nvme_works
check "the files outlive a reset of the controller" files_outlive_a_reset
check "a scan finds nothing lost" nothing_is_lost use_files
check "large direct writes are read back whole" direct_io_is_whole
check "it unloads with nothing left" all_unload_cleanly
modprobe --remove ext4
finish
