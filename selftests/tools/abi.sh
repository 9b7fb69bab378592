#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# docs/ABI lists exactly the files that the module shows, with their modes.
# shellcheck source=selftests/tools/playground.bash
. ./playground.bash
# shellcheck source=selftests/lib/abi.sh
. ../lib/abi.sh

load_playground name=playground
check "the module's parameters" matches "$PARAMETERS" "$PARAMETERS"
check "the files of a size class" matches "$SYSFS/<cache>" "$SYSFS/kmalloc-64"
check "the files of a client's cache" matches "$SYSFS/<cache>" "$SYSFS/playground"
unload_all
load rust_slab debug=FZPUAQ
check "the files of a debug cache" matches "$SYSFS/<cache>" "$SYSFS/kmalloc-64"
finish
