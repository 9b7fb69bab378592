#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Two Rust modules that share a crate: typed_driver uses typed_core, and is unloaded first.
# shellcheck source=selftests/lib/lib.sh
. ../lib/lib.sh

CORE=/sys/kernel/debug/typed_core

unload_driver() {
	log_mark
	timeout 60 rmmod typed_driver
	expect "$(log_count "typed_driver: the (driver's|retired|owner's) chain is gone")" -eq 3
	test ! -e "$SYSFS/driver_keyed"
}

callbacks_work_while_the_driver_is_loaded() {
	insmod "$MODULES/typed_driver.ko"
	expect "$(<"$CORE/usable")" = 'jobs=true moved=true keyed=true buffers=true'
	echo 2 >/proc/sys/vm/drop_caches
	eventually 10 expect_log 'typed_core: reclaim'
}

unloading_waits_for_pending_drops() {
	unload_driver
	expect_attr core_links live_objects -eq 0
	expect "$(log_count 'core_(buffers|device): outlives the module with its callbacks')" -eq 2
}

caches_outlive_the_module_that_made_them() {
	expect "$(<"$CORE/usable")" = 'jobs=true moved=true keyed=true buffers=false'
	expect_attr core_jobs slabs -gt 0
	expect_attr core_moved slabs -gt 0
	expect_attr core_buffers memory -eq 0

	echo 2 >/proc/sys/vm/drop_caches
	eventually 10 expect_attr core_device slabs -eq 0
	expect "$(log_count 'typed_core: reclaim')" -eq 0
}

unloading_does_not_wait_for_later_drops() {
	insmod "$MODULES/typed_driver.ko"
	while [[ ! -e /tmp/stop-churn ]]; do read -r <"$CORE/churn"; done &
	trap ': >/tmp/stop-churn; wait; rm /tmp/stop-churn' EXIT
	eventually 10 expect_attr core_links live_objects -gt 40
	unload_driver
}

# uses_gifts MOVES: whether the keyed cache can still move its rows.
uses_gifts() {
	expect "$(<"$CORE/gifts")" = "[1, 2, 3, 4, 7] spare=5 row=40 grows=true moves=$1"
	eventually 10 expect_log 'typed_core: errand done'
	eventually 10 has_no_gift_cache
}

has_no_gift_cache() { expect "$(echo "$SYSFS"/gift_*)" = "$SYSFS/gift_*"; }

gifts_work_while_the_driver_is_loaded() {
	insmod "$MODULES/typed_driver.ko"
	uses_gifts true
	unload_driver
}

gifts_outlive_the_driver() {
	insmod "$MODULES/typed_driver.ko"
	unload_driver
	expect_attr gift_boxes live_objects -eq 6
	expect_attr gift_arcs live_objects -eq 2
	uses_gifts false
}

is_blocked() { grep -q '^State:.D' "/proc/$1/status"; }

# A task that waits on a CondVar calls the scheduler straight from a Rust function.
waits_in_rust() { expect "$(<"/proc/$1/wchan")" '=~' '^_R'; }

unloading_waits_for_a_drop_in_the_other_module() {
	local dropper unloader
	read -r <"$CORE/drop_device"
	insmod "$MODULES/typed_driver.ko"
	expect "$(<"$CORE/usable")" '=~' keyed=true
	log_mark
	expect "$(<"$CORE/pause")" = true
	trap 'read -r <"$CORE/pause"' EXIT
	echo 2 >/proc/sys/vm/drop_caches
	eventually 10 expect_log 'typed_core: reclaim'

	read -r <"$CORE/drop_device" &
	dropper=$!
	eventually 10 expect_log 'typed_core: dropping the device'
	eventually 10 is_blocked "$dropper"
	rmmod typed_driver &
	unloader=$!
	eventually 60 waits_in_rust "$unloader"

	trap - EXIT
	expect "$(<"$CORE/pause")" = false
	wait "$dropper"
	wait "$unloader"
	test ! -e "$SYSFS/core_device"
}

caches_end_with_their_holder() {
	insmod "$MODULES/typed_driver.ko"
	unload_driver
	expect_attr gift_boxes live_objects -eq 6
	rmmod typed_core
	has_no_gift_cache
	expect "$(echo "$SYSFS"/core_*)" = "$SYSFS/core_*"
	rmmod rust_slab
}

load rust_slab
insmod "$MODULES/typed_core.ko"
check "a cache that one module made works in the other" callbacks_work_while_the_driver_is_loaded
check "unloading waits for the drops that use its code" unloading_waits_for_pending_drops
check "caches outlive the module that made them, and its callbacks do not" \
	caches_outlive_the_module_that_made_them
check "unloading does not wait for the other module's later drops" \
	unloading_does_not_wait_for_later_drops
check "every pointer outlives its cache and the module that made it" gifts_outlive_the_driver
check "every pointer outlives its cache while that module stays" \
	gifts_work_while_the_driver_is_loaded
check "unloading waits for its callback in a cache that the other module is dropping" \
	unloading_waits_for_a_drop_in_the_other_module
check "the caches end with the module that holds them" caches_end_with_their_holder
finish
