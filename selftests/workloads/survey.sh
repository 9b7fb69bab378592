#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Loads and unloads hundreds of stock modules, on SLUB and then moved and attached. `prepare` has relinked them.
# shellcheck source=selftests/workloads/workload.bash
. ./workload.bash

RELINKED=$BUILD/relinked
# A run that has picked its modules must try one at least.
if [[ -e $RELINKED/whole ]]; then LEAST=300; else LEAST=1; fi

# The cause of each leak in known-leaks, by "MODULE FUNCTION".
declare -A causes
while read -r module function cause; do
	[[ -z $module || $module == '#'* ]] || causes["$module $function"]=$cause
done <<<"$(<known-leaks)"

# cycle slub|moved NAME: sets REPLY to how far the module got.
cycle() {
	REPLY='does not load'
	insmod "$RELINKED/$1/$2.ko" 2>/dev/null || return 0
	REPLY='has no heap'
	[[ $1 == slub || -e $HEAPS/$2 ]] || return 0
	REPLY='is not attached'
	[[ $1 == slub || $(<"$HEAPS/$2/since") != 0 ]] || return 0
	REPLY='does not unload'
	rmmod "$2" 2>/dev/null || eventually 3 rmmod "$2" 2>/dev/null || return 0
	REPLY=works
}

worked=0 differences=() unusable=() unlisted=()

# left_by MODULE: the bytes, objects and call site of each stack that still holds anything.
left_by() {
	awk -F '\t' -v owner="$1" '$1 == owner && $4 > 0 { split($11, frames, ";"); print $4, $5, frames[$10 + 1] }' \
		/proc/rust_slab_stacks
}

# A leak that the module's source does not explain may be a false figure of ours.
judge_leaks() {
	local bytes objects site leak
	[[ -e $HEAPS/$1 ]] || return 0
	while read -r bytes objects site; do
		leak="$1 ${site%%[.+]*}"
		note "leak: $1 leaves $objects objects ($bytes bytes) from $site: ${causes[$leak]:-NOT LISTED}"
		[[ -n ${causes[$leak]:-} ]] || unlisted+=("$leak;")
	done < <(left_by "$1")
	echo 1 >"$HEAPS/$1/forget"
}

# survey NAME DEPENDENCY...
survey() {
	local dependency
	for dependency in "${@:2}"; do
		[[ -e /sys/module/$dependency ]] || modprobe -q "$dependency"
	done
	[[ ! -e /sys/module/$1 ]] || rmmod "$1" 2>/dev/null || { unusable+=("$1 (in use)") && return; }
	cycle slub "$1"
	[[ $REPLY == works ]] || { unusable+=("$1 ($REPLY)") && return; }
	cycle moved "$1"
	if [[ $REPLY == works ]]; then
		worked=$((worked + 1))
		judge_leaks "$1"
	else
		differences+=("$1 $REPLY")
	fi
}

load rust_slab
# Its heap keeps the hooks, the probes and the guard pool, which spares each module below the switching.
rust-slab load --debug "$CHECKS" "$MODULES/mailbox.ko"
# The host fails the run for any other module's report, even if its heap has gone before we look.
for leak in "${!causes[@]}"; do
	allow_splat "rust_slab: ${leak% *}:.*(unloaded|destroyed) with"
done
while read -ra line; do
	echo "<6>survey: ${line[0]}" >/dev/kmsg
	survey "${line[@]}"
done <<<"$(<"$RELINKED/list")"
# The forgotten heaps would keep rust_slab loaded.
echo 1 >"$PARAMETERS/leak_for_good"

note "$worked modules work on both. On SLUB, ${#unusable[@]} more do not: ${unusable[*]}"
check "none fails only on rust_slab" expect "${differences[*]}" = ''
check "each leak is in known-leaks, with its cause" expect "${unlisted[*]}" = ''
check "every allocation was recorded" expect "$(<$ATTACH/missed_objects)" -eq 0
check "at least $LEAST load and unload" expect "$worked" -ge "$LEAST"
finish
