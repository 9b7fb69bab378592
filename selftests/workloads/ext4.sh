#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck source=selftests/workloads/workload.bash
. ./workload.bash

check "ext4 keeps a tree whole under reclaim" filesystem_works ext4 ext4_inode_cache
check "a scan finds nothing lost" nothing_is_lost use_files
check "it passes fsck, and unloads with nothing left" filesystem_unloads e2fsck -fn
finish
