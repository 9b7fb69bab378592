#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# One source behaves alike on SLUB and, with the header, on rust_slab.
# shellcheck source=selftests/lib/lib.sh
. ../lib/lib.sh

load compat_unmoved
for build in slub moved; do
	note "The $build build"
	run_cases "${build}_frees"
	run_cases "${build}_caches"
	kernel_has DEBUG_VM || check "a reference from an iterator does not free the slab" \
		run_case "${build}_caches" a_reference_from_an_iterator_does_not_free_the_slab
done
check "kfree_rcu finishes by itself" run_case moved_frees kfree_rcu_finishes_by_itself
finish
