#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Loads and unloads hundreds of stock modules, on SLUB and then moved. `prepare` has relinked them.
# shellcheck source=selftests/workloads/workload.bash
. ./workload.bash

RELINKED=$KERNEL_DIR/relinked
LEAST=300

# cycle NAME FILE: sets REPLY to how far the module got.
cycle() {
	REPLY='does not load'
	insmod "$2" 2>/dev/null || return 0
	REPLY='has no heap'
	[[ $2 != "$RELINKED"/* || -e $HEAPS/$1 ]] || return 0
	REPLY='does not unload'
	rmmod "$1" 2>/dev/null || eventually 3 rmmod "$1" 2>/dev/null || return 0
	REPLY=works
}

# A leak is the module's own bug, so it is listed and does not fail the test.
list_leaks() {
	local bytes objects site
	[[ -e $HEAPS/$1 ]] || return 0
	while read -r bytes objects _ _ site; do
		((objects == 0)) || note "leak: $1 leaves $objects objects ($bytes bytes) from $site"
	done 2>/dev/null <"/sys/kernel/debug/rust_slab/$1:heap/sites"
	echo 1 2>/dev/null >"$HEAPS/$1/forget"
}

worked=0 differences=() unusable=()

# survey NAME FILE DEPENDENCY...
survey() {
	local dependency
	for dependency in "${@:3}"; do
		[[ -e /sys/module/$dependency ]] || modprobe -q "$dependency"
	done
	[[ ! -e /sys/module/$1 ]] || rmmod "$1" 2>/dev/null || { unusable+=("$1 (in use)") && return; }
	cycle "$1" "$2"
	[[ $REPLY == works ]] || { unusable+=("$1 ($REPLY)") && return; }
	cycle "$1" "$RELINKED/$1.ko"
	if [[ $REPLY == works ]]; then
		worked=$((worked + 1))
		list_leaks "$1"
	else
		differences+=("$1 $REPLY")
	fi
}

load rust_slab
allow_splat 'rust_slab: .*(unloaded with|destroyed with)'
while read -ra line; do
	echo "<6>survey: ${line[0]}" >/dev/kmsg
	survey "${line[@]}"
done <<<"$(<"$RELINKED/list")"

note "$worked modules work on both. On SLUB, ${#unusable[@]} more do not: ${unusable[*]}"
check "none fails only on rust_slab" expect "${differences[*]}" = ''
check "at least $LEAST load and unload" expect "$worked" -ge "$LEAST"
finish
