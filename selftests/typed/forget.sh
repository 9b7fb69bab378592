#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# mem::forget leaks, and does no other harm. kmemleak would report these leaks.
# shellcheck source=selftests/lib/lib.sh
. ../lib/lib.sh

forgotten_box_stays_intact() {
	run_case typed_api forget_a_pinned_box
	allow_splat 'typed_forgotten: destroyed with 1 live'
	rmmod typed_api
	expect_log 'typed_forgotten: destroyed with 1 live'
	load typed_api
}

forgotten_object_is_reported_at_unload() {
	run_case typed_api forget_an_object_box
	expect_attr typed_leaky live_objects -eq 1
	allow_splat 'typed_leaky: destroyed with 1 live'
	rmmod typed_api
	expect_log 'typed_leaky: destroyed with 1 live'
	test ! -e "$SYSFS/typed_leaky"
	load typed_api
}

press() { echo 2 >/proc/sys/vm/drop_caches; }

forgotten_cache_ends_with_its_module() {
	run_case typed_api forget_a_keyed_cache
	press
	eventually 10 expect_log 'typed: reclaim'
	rmmod typed_api
	test ! -e "$SYSFS/typed_shedder"

	log_mark
	press
	# This waits for every worker that the pressure has woken.
	rmmod test_harness rust_slab
	expect "$(log_count 'typed: reclaim')" -eq 0
}

load typed_api
check "a forgotten pinned box outlasts its cache intact" forgotten_box_stays_intact
check "an object that keeps its dropped cache is reported at unload" \
	forgotten_object_is_reported_at_unload
check "a forgotten keyed cache is not called back after its module has gone" \
	forgotten_cache_ends_with_its_module
finish
