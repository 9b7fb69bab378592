#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# docs/ABI lists exactly the files that the module shows, with their modes.
# shellcheck source=selftests/tools/playground.bash
. ./playground.bash

ABI=$TOP/docs/ABI/sysfs-kernel-rust_slab

# The mode that opens a description holds for each What line above it.
documented() {
	awk -v prefix="$1/" '
		/^What:/ { paths[count++] = $2 }
		count && $1 ~ /^\(0[0-7]+\)$/ {
			while (count--)
				if (index(paths[count], prefix) == 1)
					print substr(paths[count], length(prefix) + 1), substr($1, 3, 3)
			count = 0
		}' "$ABI" | sort
}

shown() { find "$1" -mindepth 1 -printf '%P %m\n' | sort; }

# matches DOCUMENTED-FOLDER REAL-FOLDER
matches() {
	test -d "$2"
	diff --label documented --label shown -U0 <(documented "$1") <(shown "$2")
}

load_playground name=playground
check "the module's parameters" matches "$PARAMETERS" "$PARAMETERS"
check "the files of a size class" matches "$SYSFS/<cache>" "$SYSFS/kmalloc-64"
check "the files of a client's cache" matches "$SYSFS/<cache>" "$SYSFS/playground"
unload_all
load rust_slab debug=FZPUAQ
check "the files of a debug cache" matches "$SYSFS/<cache>" "$SYSFS/kmalloc-64"
finish
