# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# For tests that provoke reports, and that look for leaks. Source it after lib.sh.

KMEMLEAK=/sys/kernel/debug/kmemleak

# run_misuse MODULE: its cases provoke reports, and assert each one themselves.
run_misuse() {
	[[ -d /sys/module/rust_slab ]] || load rust_slab report_burst=0
	allow_splat 'rust_slab: '
	run_cases "$1"
	# So many lines would slow the next reader down.
	dmesg --clear
}

# find_leaks: what kmemleak has found since the last call. It suspects only objects
# that are five seconds old, and that two scans saw unchanged.
find_leaks() {
	sleep 5
	echo scan >"$KMEMLEAK"
	echo scan >"$KMEMLEAK"
	echo "$(<"$KMEMLEAK")"
	echo clear >"$KMEMLEAK"
}
