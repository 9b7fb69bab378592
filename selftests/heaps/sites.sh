#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Each call site keeps its name and its figures, however many there are.
# shellcheck source=selftests/heaps/heaps.bash
. ./heaps.bash

many() { run_case heaps_many "$@"; }

# expect_sites COUNT FIGURES FUNCTION
expect_sites() {
	local all
	all=$(sites heaps_many)
	expect "$(grep -c "^$2 0 $3+" <<<"$all")" -eq "$1"
	[[ $all != *'<other>'* ]]
}

atomic_sites_of_a_cache_are_told_apart() {
	many hold_from_a_cache 104
	expect_sites 256 '104 1 1' hold_from_a_cache
	many release
	expect_sites 256 '0 0 1' hold_from_a_cache
}

sites_of_one_class_are_told_apart() {
	many hold_by_size 30
	expect_sites 2048 '32 1 1' hold_by_size
	many release
	# The same sites again, which are known by now.
	many hold_by_size 30
	expect_sites 2048 '32 1 2' hold_by_size
}

a_site_adds_up_its_sizes() {
	many hold_by_size 100
	expect_sites 2048 '160 2 3' hold_by_size
	expect_heap live_bytes -eq $((2048 * 160)) heaps_many
	many release
	expect_heap live_objects -eq 0 heaps_many
	expect_heap live_bytes -eq 0 heaps_many
}

# has_classes COUNT
has_classes() { expect "$(find "$SYSFS/" -maxdepth 1 -name 'heaps_many:kmalloc-*' | wc -l)" -eq "$1"; }

a_class_is_made_at_its_first_use() {
	load heaps_many
	has_classes 0
	many hold_every_size_at_once
	eventually 10 has_classes 13
	eventually 10 expect_attr heaps_many:kmalloc-8k live_objects -eq 1
	many release
	rmmod heaps_many
	has_classes 0
}

load heaps_unmoved
# The second load needs the spares that the first has used to have been replaced.
check "a class is made at its first use" a_class_is_made_at_its_first_use
check "and so for the next heap" a_class_is_made_at_its_first_use
run_cases heaps_many
check "256 sites of a cache that cannot sleep are told apart" atomic_sites_of_a_cache_are_told_apart
check "2048 sites of one size class are told apart" sites_of_one_class_are_told_apart
check "a site adds up its sizes" a_site_adds_up_its_sizes
finish
