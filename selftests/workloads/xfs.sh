#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck source=selftests/workloads/workload.bash
. ./workload.bash

check "xfs keeps a tree whole under reclaim" filesystem_works xfs xfs_inode
check "a scan finds nothing lost" nothing_is_lost use_files
check "it passes fsck, and unloads with nothing left" filesystem_unloads xfs_repair -n -f
finish
