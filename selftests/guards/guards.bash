# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2034
# What the tests of this group share.
# shellcheck source=selftests/heaps/heaps.bash
. ../heaps/heaps.bash

# The rest of a frame's name, after its function.
AT='[.a-z0-9]*\+0x[0-9a-f]+/0x[0-9a-f]+'

# start PARAMETER...: for rust_slab.
start() {
	load rust_slab "$@"
	echo 0 >"$PARAMETERS/report_burst"
	insmod "$MODULES/test_harness.ko"
}

# reload MODULE OPTIONS
reload() {
	[[ ! -d /sys/module/$1 ]] || rmmod "$1"
	eventually 20 has_no_heap "$1"
	load_with "$2" "$1"
}

# reports REGEX MODULE STEP [NUMBER...]: the step gives exactly one report, which starts so.
reports() {
	log_mark
	allow_splat "rust_slab: .*$1"
	run_case "${@:2}"
	expect_log "rust_slab: .*$1"
	expect "$(log_count 'rust_slab: found in:')" -eq 1
	allow_no_splat
}

# is_silent MODULE STEP [NUMBER...]
is_silent() {
	log_mark
	run_case "$@"
	expect "$(log_count 'rust_slab: ')" -eq 0
}

# expect_stack HEADING FUNCTION: the first frame under this heading of the last report.
expect_stack() { expect "$(kernel_log)" '=~' "rust_slab: $1[^"$'\n'"]*"$'\n'"rust_slab: +$2$AT"; }

pool_is_gone() { (($(<"$PARAMETERS/guard_memory") == 0)); }
