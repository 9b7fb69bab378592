#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# The options of a heap apply to its module alone, and the hooks are on only while they are needed.
# shellcheck source=selftests/heaps/heaps.bash
. ./heaps.bash

# with OPTIONS FUNCTION
with() {
	load_with "$1"
	trap 'rmmod heaps_owner' EXIT
	"$2"
}

the_limit_holds() {
	owner hold "$KMALLOC" 1000 100 36
	expect_heap live_bytes -eq 65536
	owner hold "$CACHE" 200 1 1
	owner hold "$KMALLOC" 20000 1 1
	owner hold "$KVMALLOC" "$HUGE" 1 1
	owner hold "$MALLOC" 8 1 1
	owner hold "$NOFAIL" 8 1 0
	expect_heap failures -eq 40
	expect_heap injected -eq 0
	expect_site "65536 64 64 37 from_kmalloc$IN_OWNER"
	echo max >"$HEAPS/heaps_owner/limit"
	expect_heap limit -eq 0
	owner hold "$KMALLOC" 1000 100 0
	fails_with 'Invalid argument' eval "echo lots >$HEAPS/heaps_owner/limit"
}

every_third_fails() {
	# Its init function has had the first.
	owner hold "$KMALLOC" 60 29 10
	owner hold "$NOFAIL" 60 30 0
	expect_heap injected -eq 10
	echo 2 >"$HEAPS/heaps_owner/fail_every"
	owner hold "$KVMALLOC" 20000 10 5
	echo 0 >"$HEAPS/heaps_owner/fail_every"
	owner hold "$KMALLOC" 60 30 0
}

name_the_site() {
	owner hold "$KMALLOC" 60 1
	[[ $(sites) =~ (from_kmalloc[^/]*)/ ]]
	echo "${BASH_REMATCH[1]}"
}

only_that_site_fails() {
	owner hold "$KMALLOC" 60 5 5
	owner hold "$KMALLOC" 20000 1 1
	owner hold "$KVMALLOC" 60 5 0
}

only_its_third_call_fails() {
	owner hold "$KMALLOC" 60 2 0
	owner hold "$KMALLOC" 60 1 1
	owner hold "$KMALLOC" 60 5 0
}

bugs_are_named() {
	expect_heap debug = FZP
	expect_attr heaps_owner:kmalloc-32 red_zone -eq 1
	expect_attr kmalloc-32 red_zone -eq 0
	owner hold "$CACHE" 200 1
	expect_attr owned poison -eq 1
	owner overrun
	expect_log '^rust_slab: heaps_owner:kmalloc-32: .*red zone.*, at offset 20 '
	expect_log "allocated at from_kmalloc$IN_OWNER"
	expect_heap errors -eq 1
}

bad_frees_are_named() {
	local caller='caller (free_twice|.* \[test_harness\])'
	owner free_twice 60 0
	expect_log "^rust_slab: heaps_owner:kmalloc-64: double free, .*$caller"
	owner free_twice 60 8
	owner free_twice 20000 8
	expect_log "^rust_slab: heaps_owner: free of an interior pointer, .*$caller"
	expect "$(log_count "allocated at from_kmalloc$IN_OWNER")" -eq 2
	# The block has gone back to the page allocator.
	owner free_twice 20000 0
	expect_log "^rust_slab: heaps_owner: double free, .*$caller"
	expect_heap errors -eq 4
	expect_heap live_objects -eq 0
}

bad_options_are_refused() {
	local option
	for option in debug=X limit=lots fail_every=-1 fail_site= keep=1 colour; do
		fails_with 'Invalid' load_with "keep $option"
		expect_log "^rust_slab: heaps_owner: cannot have a heap: bad option '$option'$"
	done
	has_no_heap heaps_owner
}

hooks_are_on_only_while_needed() {
	expect "$(hooked)" -eq 0
	load_with '' heaps_caches_only
	expect "$(hooked)" -eq 2
	expect_heap hooks -eq 1 heaps_caches_only
	load_with ''
	rmmod heaps_caches_only
	expect "$(hooked)" -eq 2
	expect "$(grep -cE '^(kfree|kmem_cache_free|.*kmalloc.*noprof) ' "$TRACING/enabled_functions")" -eq 0
	rmmod heaps_owner
	expect "$(hooked)" -eq 0
}

without_hooks_a_module_must_ask_to_move() {
	local module
	run_case heaps_unmoved patch_ksize
	trap 'run_case heaps_unmoved unpatch_ksize' EXIT
	for module in heaps_owner heaps_caches_only; do
		fails_with 'not supported' load_with '' "$module"
		expect_log "$module: cannot have a heap: .*live patch.*no_hooks"
		has_no_heap "$module"
	done
	load_with no_hooks
	owner hold "$KMALLOC" 60 5
	expect_heap live_objects -eq 5
	expect_heap hooks -eq 0
	load_with '' heaps_unhooked
	run_case heaps_unhooked hold "$CACHE" 200 2
	expect_heap live_bytes -eq 400 heaps_unhooked
	expect_heap hooks -eq 0 heaps_unhooked
	rmmod heaps_owner heaps_unhooked
}

# debug_means VALUE RED_ZONE SANITY_CHECKS
debug_means() {
	load_with "debug=$1"
	expect_attr heaps_owner:kmalloc-32 red_zone -eq "$2"
	expect_attr heaps_owner:kmalloc-32 sanity_checks -eq "$3"
	rmmod heaps_owner
}

debug_takes_the_words_of_the_parameter() {
	debug_means off 0 0
	debug_means None 0 0
	debug_means on 1 1
	debug_means z 1 0
}

load rust_slab report_burst=0
load heaps_unmoved
check "the hooks are on only while they are needed" hooks_are_on_only_while_needed
check "without hooks, a module must ask to move" without_hooks_a_module_must_ask_to_move
check "bad options are refused" bad_options_are_refused
# It keeps the hooks on, which spares each check below the switching.
load heap_family
check "debug takes the words of the parameter" debug_takes_the_words_of_the_parameter
check "the limit holds" with limit=64K the_limit_holds
check "every third allocation fails" with fail_every=3 every_third_fails
site=$(with '' name_the_site)
check "only the chosen site fails" with "fail_site=$site" only_that_site_fails
check "only its third call fails" with "fail_site=$site fail_nth=3" only_its_third_call_fails
check "no other module has had a failure" expect_heap failures -eq 0 heap_family
allow_splat 'rust_slab: heaps_owner.*, caller '
check "an overrun is named" with debug=FZP bugs_are_named
check "bad frees are named" with '' bad_frees_are_named
finish
