#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck source=selftests/workloads/workload.bash
. ./workload.bash

FILES=usb

serve() {
	mkdir -p /tmp/export
	mount -t tmpfs tmpfs /var/lib/nfs
	touch /var/lib/nfs/etab
	mount -t nfsd nfsd /proc/fs/nfsd
	exportfs -i -o rw,fsid=0,no_root_squash,no_subtree_check 127.0.0.1:/tmp/export
	rpc.mountd --foreground --no-nfs-version 3 &>/tmp/mountd.log &
	echo $! >/tmp/mountd.pid
	rpc.nfsd --no-nfs-version 3 --grace-time 10 --lease-time 10 2
}

works() {
	move nfsd nfsv4
	ip link set lo up
	serve
	round_trip -t nfs -o vers=4.2 127.0.0.1:/
	verify /tmp/export
	cache_has_moved nfs nfs_inode_cache
	cache_has_moved nfsd nfsd_file
	cache_has_moved sunrpc rpc_tasks
	kmalloc_has_moved nfsd
}

unloads() {
	umount /tmp/mnt
	rpc.nfsd 0
	exportfs -ua
	kill "$(</tmp/mountd.pid)"
	eventually 30 umount /proc/fs/nfsd
	umount /var/lib/nfs
	rm -r /tmp/export
	all_unload_cleanly
}

check "nfs and nfsd keep a tree whole under reclaim" works
check "a scan finds nothing lost" nothing_is_lost use_files
check "they unload with nothing left" unloads
finish
