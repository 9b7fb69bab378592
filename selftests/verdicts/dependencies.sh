#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# A module is checked together with its dependencies, and may give memory away.
# shellcheck source=selftests/verdicts/verdicts.bash
. ./verdicts.bash

INSTALLED=/lib/modules/$(uname -r)

a_gift_is_no_leak() {
	insmod "$MODULES/framework.ko"
	ends_with 0 check "$MODULES/plugin.ko" -- true
	says "other code still points to 1 object \(64 bytes\)"
	says "not checked, as they were loaded already or cannot be moved: framework"
	rmmod framework
	eventually 20 has_no_heap plugin
}

a_dependency_moves_and_goes() {
	ends_with 0 check plugin -- grep -q Z "$HEAPS/framework/debug"
	says "clean: 1 error path taken"
	test ! -e /sys/module/framework
}

a_leak_in_a_dependency_counts() {
	allow_splat 'rust_slab: framework.*unloaded with'
	ends_with 3 check "$SYMBOLS" plugin loses=1 -- true
	says "^with no failure: FAULTY\s+leaks 1 object .* plugin_init at $(line_of made plugin.c)"
	give_up_all
}

a_gift_that_a_dependency_loses_is_a_leak() {
	allow_splat 'rust_slab: plugin.*unloaded with'
	ends_with 3 check "$SYMBOLS" plugin -- sh -c 'echo 1 >/sys/module/framework/parameters/forgets'
	says "^with no failure: FAULTY\s+leaks 1 object .* plugin_init at $(line_of gift plugin.c)"
	give_up_all
}

other_modules_fail_on_request() {
	ends_with 0 sweep "$MODULES/plugin.ko" --with "$MODULES/framework.ko" -- true
	says "2 of 2 allocation sites reached"
	says "clean: 2 error paths taken"
}

# /proc/modules has the newest first.
other_modules_are_loaded_first() {
	ends_with 4 sweep "$SUSPECT" --with "$MODULES/framework.ko" -- \
		sh -c 'head -1 /proc/modules | grep ^suspect'
}

load_passes_its_checks_on() {
	rust-slab load --with-dependencies --debug FZ --limit 1M plugin
	expect_heap framework debug = FZ
	expect_heap framework limit -eq 0
	rmmod plugin framework
	eventually 20 has_no_heap plugin
}

mount -t tmpfs none "$INSTALLED"
trap 'umount "$INSTALLED"' EXIT
cp "$MODULES"/{framework,plugin}.ko "$INSTALLED"
depmod 2>/dev/null

check "memory that other code frees later is no leak" a_gift_is_no_leak
check "a dependency gets the same checks, and is unloaded again" a_dependency_moves_and_goes
check "what a dependency allocated for the module can leak" a_leak_in_a_dependency_counts
check "what the module gave to a dependency can leak" a_gift_that_a_dependency_loses_is_a_leak
check "--with fails the allocations of another module too" other_modules_fail_on_request
check "those are loaded first, so that the module may ask for them" other_modules_are_loaded_first
check "load --with-dependencies passes --debug on" load_passes_its_checks_on
finish
