#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck source=selftests/workloads/workload.bash
. ./workload.bash

LAYERS=lowerdir=/tmp/tree,upperdir=/tmp/layers/upper,workdir=/tmp/layers/work

works() {
	move overlay
	make_tree
	mkdir -p /tmp/layers/{upper,work}
	round_trip -t overlay -o "$LAYERS" overlay
	# These copy files up, and hide others.
	touch /tmp/mnt/[a-l]*.h
	rm /tmp/mnt/m*.h
	cmp /tmp/tree/core.h /tmp/layers/upper/core.h
	cache_has_moved overlay ovl_inode
	kmalloc_has_moved overlay
}

unloads() {
	umount /tmp/mnt
	rm -r /tmp/layers
	all_unload_cleanly
}

check "overlay keeps a tree whole under reclaim" works
check "a scan finds nothing lost" nothing_is_lost use_files
check "it unloads with nothing left" unloads
finish
