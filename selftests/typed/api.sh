#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# The typed interface, and the examples of its documentation.
# shellcheck source=selftests/lib/lib.sh
. ../lib/lib.sh

static_caches_end_with_their_module() {
	run_case typed_api fill_static_caches
	run_case typed_api nest_static_caches
	expect_attr typed_chains slabs -gt 0
	rmmod typed_api
	expect "$(log_count 'typed: last link dropped')" -eq 1
	expect "$(log_count 'typed: inner value dropped')" -eq 1
	expect "$(log_count 'destructor is gone')" -eq 0
	expect "$(echo "$SYSFS"/typed* "$SYSFS"/counters*)" = "$SYSFS/typed* $SYSFS/counters*"
}

run_cases typed_api
check "static caches end with their module, after their pending drops" \
	static_caches_end_with_their_module
finish
