# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# Compares a folder in sysfs with what docs/ABI says of it.

ABI=../../docs/ABI/sysfs-kernel-rust_slab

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

shown_files() { find "$1" -mindepth 1 -printf '%P %m\n' | sort; }

# matches DOCUMENTED-FOLDER REAL-FOLDER
matches() {
	test -d "$2"
	diff --label documented --label shown -U0 <(documented "$1") <(shown_files "$2")
}
