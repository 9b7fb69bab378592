#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck source=selftests/workloads/workload.bash
. ./workload.bash

FILES=usb

# With no udev, the tools must make the nodes themselves.
export DM_DISABLE_UDEV=1 MDADM_NO_UDEV=1
# 64 MiB
SECTORS=131072

new_disk() {
	[[ -e /dev/loop-control ]] || modprobe loop
	truncate -s $((SECTORS * 512)) "/tmp/disk-$1"
	losetup --find --show "/tmp/disk-$1"
}

# holds_ext4 DEVICE
holds_ext4() {
	quietly mkfs.ext4 "$1"
	round_trip -t ext4 "$1"
	umount /tmp/mnt
}

is_whole() {
	quietly e2fsck -fn "$1"
	mount -t ext4 -o ro "$1" /tmp/mnt
	verify /tmp/mnt
	umount /tmp/mnt
}

thin_works() {
	move dm_thin_pool
	dmsetup create pool --table "0 $SECTORS thin-pool $(new_disk metadata) $(new_disk data) 128 0"
	dmsetup message pool 0 create_thin 0
	dmsetup create origin --table "0 $SECTORS thin /dev/mapper/pool 0"
	holds_ext4 /dev/mapper/origin
	cache_has_moved dm_thin_pool dm_thin_new_mapping
	kmalloc_has_moved dm_thin_pool
}

snapshot_outlives_its_origin() {
	dmsetup suspend origin
	dmsetup message pool 0 create_snap 1 0
	dmsetup resume origin
	dmsetup create copy --table "0 $SECTORS thin /dev/mapper/pool 1"
	dd if=/dev/urandom of=/dev/mapper/origin bs=4k count=1024 conv=fsync status=none
	is_whole /dev/mapper/copy
}

is_in_sync() { [[ $(</sys/block/md0/md/sync_action) == idle ]]; }

raid_works() {
	local disks=("$(new_disk 1)" "$(new_disk 2)" "$(new_disk 3)")
	move raid456
	quietly mdadm --create /dev/md0 --run --level=5 --chunk=64 --raid-devices=3 "${disks[@]}"
	holds_ext4 /dev/md0
	eventually 300 is_in_sync
	kmalloc_has_moved raid456
	# Without the second disk, the files must come from parity.
	quietly mdadm /dev/md0 --fail "${disks[1]}"
	is_whole /dev/md0
}

unloads() {
	[[ ! -e /sys/module/dm_mod ]] || dmsetup remove_all
	[[ ! -e /sys/block/md0 ]] || quietly mdadm --stop /dev/md0
	losetup --detach-all
	rm /tmp/disk-*
	all_unload_cleanly
}

check "dm-thin keeps a tree whole under reclaim" thin_works
check "a snapshot stays whole when its origin is overwritten" snapshot_outlives_its_origin
check "a scan finds nothing lost in dm-thin" nothing_is_lost is_whole /dev/mapper/copy
check "dm-thin unloads with nothing left" unloads
check "raid456 keeps a tree whole under reclaim, and after losing a disk" raid_works
check "a scan finds nothing lost in raid456" nothing_is_lost is_whole /dev/md0
check "raid456 unloads with nothing left" unloads
modprobe --remove ext4
finish
