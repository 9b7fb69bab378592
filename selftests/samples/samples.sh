#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Runs the samples that build-copies has built away from the checkout.
# shellcheck source=selftests/lib/lib.sh
. ../lib/lib.sh

COPIES=$BUILD/selftests/samples/elsewhere
REQUESTS=/sys/kernel/debug/rust_slab_requests
WATCHDOGS=/sys/kernel/debug/rust_slab_watchdogs

# loads SAMPLE CACHE
loads() {
	local modules=("$COPIES/$1"/*.ko)
	expect "${#modules[@]}" -eq 1
	insmod "${modules[0]}"
	expect_attr "$2" live_objects -eq 0
}

# unloads CACHE: objects that were still live would be reported, and fail the run.
unloads() {
	expect_attr "$1" live_objects -gt 0
	rmmod "rust_slab_$1"
	test ! -e "$SYSFS/$1"
}

put() { echo "$2" >"$1"; }

requests_complete_in_order() {
	put "$REQUESTS/submit" 7
	expect "$(<"$REQUESTS/complete")" -eq 7
	fails_with 'No data' cat "$REQUESTS/complete"
	for sector in 10 20 30; do put "$REQUESTS/submit" "$sector"; done
	expect_attr requests live_objects -eq 3
	expect "$(<"$REQUESTS/complete")" -eq 10
	expect_attr requests live_objects -eq 2
}

dogs_are() { expect "$(<"$WATCHDOGS/summary")" = "$1"; }

only_unfed_watchdogs_expire() {
	put "$WATCHDOGS/feed" '0 9 3600000'
	dogs_are 'armed 10 expired 0'
	put "$WATCHDOGS/feed" '5 14 1'
	eventually 10 dogs_are 'armed 5 expired 10'
	put "$WATCHDOGS/feed" '14 14 3600000'
	dogs_are 'armed 6 expired 9'
	expect_attr watchdogs live_objects -eq 15
}

bad_feeds_are_refused() {
	local line
	for line in '1 2' '2 1 5' '0 64 5' '0 1 -5' 'a b c' '0 1 2 3'; do
		fails_with 'Invalid argument' put "$WATCHDOGS/feed" "$line"
	done
	dogs_are 'armed 6 expired 9'
}

load rust_slab
check "the C sample is one module, with a cache" loads c requests
check "the C sample completes requests in order" requests_complete_in_order
check "the C sample frees its queue at unload" unloads requests
check "the watchdog sample is one module, with a cache" loads watchdogs watchdogs
check "the watchdog sample expires what is not fed" only_unfed_watchdogs_expire
check "the watchdog sample refuses bad lines" bad_feeds_are_refused
check "the watchdog sample cancels its timers at unload" unloads watchdogs
finish
