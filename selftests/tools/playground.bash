# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# The client of these tests is samples/playground.

# shellcheck source=selftests/lib/lib.sh
. ../lib/lib.sh
PLAYGROUND=/sys/kernel/debug/playground

# Without the calls that it makes by itself, so that counts are exact.
load_playground() { load playground awake=0 "$@"; }

# play alloc|free|scatter COUNT
play() { echo "$2" >"$PLAYGROUND/$1"; }

# row NAME TEXT: the line of a table that starts with NAME, with single spaces.
row() {
	local words
	while read -ra words; do
		[[ ${words[0]:-} != "$1" ]] || { echo "${words[*]}" && return; }
	done <<<"$2"
	fail "no row '$1' in:"$'\n'"$2"
}

# settle CACHE: leave nothing for the idle decay to change between two readings.
settle() { set_attr "$1" shrink 1; }

unload_all() {
	local name
	for name in playground test_harness rust_slab; do
		[[ ! -d /sys/module/$name ]] || rmmod "$name"
	done
}
