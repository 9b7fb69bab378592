#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Hardened usercopy holds a moved module to its usercopy region, as it does on SLUB.
# shellcheck source=selftests/lib/lib.sh
. ../lib/lib.sh

# The region is bytes 16 to 47 of 64.
allowed() {
	run_case "$1" usercopy 16 32 1
	run_case "$1" usercopy 47 1 1
}

# refused MODULE OFFSET LENGTH. The kernel refuses with an oops, which must end only that thread.
refused() {
	trap 'echo 1 >/proc/sys/kernel/panic_on_oops' EXIT
	echo 0 >/proc/sys/kernel/panic_on_oops
	allow_splat 'kernel BUG at .*usercopy\.c|Oops: invalid opcode|Oops - BUG|Disabling lock debugging'
	run_case "$1" usercopy "$2" "$3" 0
	expect_log "exposure attempt .* 'record' \(offset $2, size $3\)|record: usercopy of $3 bytes from offset $2 "
	allow_no_splat
}

for module in slub_guards moved_guards; do
	load "$module"
	check "$module: the region may be copied" allowed "$module"
	check "$module: the byte before it may not" refused "$module" 15 2
	check "$module: the byte after it may not" refused "$module" 16 33
done
finish
