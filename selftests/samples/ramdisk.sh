#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Formats, fills, verifies and unloads the block device of samples/rust.
# shellcheck source=selftests/lib/lib.sh
. ../lib/lib.sh

DISK=/dev/slabram0
MOUNT=/tmp/ramdisk
TREE=/tmp/iio
SECTORS=ramdisk_sectors

starts_empty() {
	insmod "$BUILD/selftests/samples/elsewhere/rust/rust_slab_ramdisk.ko"
	expect "$(</sys/block/slabram0/size)" -eq $((256 * 2048))
	cmp -n $((1 << 20)) "$DISK" /dev/zero
	expect_attr $SECTORS live_objects -eq 0
}

write_disk() { dd if="$1" of="$DISK" bs=1M oflag=direct status=none; }
disk_holds() { dd if="$DISK" bs=1M count=1 iflag=direct status=none | cmp - "$1"; }

keeps_what_is_written() {
	head -c 1M /dev/urandom >/tmp/random
	write_disk /tmp/random
	disk_holds /tmp/random
	expect_attr $SECTORS live_objects -eq 2048
	eventually 10 expect_attr ramdisk_parts live_objects -eq 0
	eventually 10 expect_attr ramdisk_transfers live_objects -eq 0
}

moves_its_sectors_when_most_are_zeroed() {
	local slabs
	for _ in {1..128}; do printf '%512d%7680s' "$RANDOM" ''; done | tr ' ' '\0' >/tmp/sparse
	write_disk /tmp/sparse
	expect_attr $SECTORS live_objects -eq 128
	set_attr $SECTORS shrink 1
	slabs=$(attr $SECTORS slabs)
	set_attr $SECTORS defrag 10000
	expect_attr $SECTORS slabs -lt $((slabs / 4))
	disk_holds /tmp/sparse
}

checksums() { (cd "$1" && find . -type f -print0 | LC_ALL=C sort -z | xargs -0 cksum); }
mount_disk() { mount -t vfat -o utf8,shortname=mixed "$DISK" "$MOUNT"; }

holds_a_filesystem() {
	insmod "$MODULES/fat.ko"
	insmod "$MODULES/vfat.ko"
	mkdir -p "$MOUNT"
	mkfs.vfat -I "$DISK" >/dev/null
	mount_disk
	trap 'umount --quiet "$MOUNT" || true' EXIT
	"$TOP/scripts/vm/copy-headers" iio "$TREE"
	cp -r "$TREE" /tmp/random "$MOUNT"
	umount "$MOUNT"
	fsck.vfat -n "$DISK" >/dev/null

	mount_disk
	checksums "$TREE" >/tmp/checksums
	expect "$(wc -l </tmp/checksums)" -gt 20
	checksums "$MOUNT/iio" | diff /tmp/checksums -
	cmp /tmp/random "$MOUNT/random"
}

# Objects that were still live would be reported, and fail the run.
unloads() {
	expect_attr $SECTORS live_objects -gt 2048
	rmmod rust_slab_ramdisk
	test ! -e "$DISK"
	expect "$(echo "$SYSFS"/ramdisk_*)" = "$SYSFS/ramdisk_*"
	rm /tmp/random /tmp/sparse
}

write_to() { dd if=/dev/zero count=1 conv=fsync >&"$1"; }

outlives_its_module_while_open() {
	local disk
	insmod "$BUILD/selftests/samples/elsewhere/rust/rust_slab_ramdisk.ko"
	exec {disk}<>"$DISK"
	rmmod rust_slab_ramdisk
	fails_with 'No space left|Input/output error' write_to "$disk"
	exec {disk}>&-
}

load rust_slab
check "a new disk reads as zeroes, and holds no sector" starts_empty
check "it keeps what is written" keeps_what_is_written
check "it frees zeroed sectors, and moves the rest together" moves_its_sectors_when_most_are_zeroed
check "a filesystem on it survives remounting" holds_a_filesystem
check "it unloads with nothing left" unloads
check "a disk that is open at unload fails its writes, and closes" outlives_its_module_while_open
finish
