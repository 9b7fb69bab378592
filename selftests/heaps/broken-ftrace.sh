#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Hooks that do not work refuse a module, and hooks that will not go keep rust_slab loaded.
# This shuts ftrace off for the rest of the boot.
# shellcheck source=selftests/heaps/heaps.bash
. ./heaps.bash

a_path_that_misses_its_hook_is_named() {
	load_with ''
	run_case heaps_unmoved unhook_ksize "$(address_of hook_ops rust_slab)"
	fails_with 'not supported' load_with '' heaps_caches_only
	expect_log "heaps_caches_only: cannot have a heap: the kernel's ksize\(\) goes past the hooks"
	rmmod heaps_owner heaps_unmoved test_harness rust_slab
}

hooks_that_cannot_be_removed_keep_rust_slab() {
	load heaps_unmoved
	load_with ''
	run_case heaps_unmoved call "$(address_of ftrace_kill)"
	rmmod heaps_owner
	expect_log 'rust_slab: ftrace has shut itself off'
	has_no_heap heaps_owner
	rmmod heaps_unmoved test_harness
	fails_with 'in use' rmmod rust_slab
}

load heaps_unmoved
check "a path that misses its hook is named" a_path_that_misses_its_hook_is_named
check "hooks that cannot be removed keep rust_slab" hooks_that_cannot_be_removed_keep_rust_slab
stays_loaded rust_slab
finish
