#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# /proc/rust_slabinfo is in the format of slabinfo 2.1.
# shellcheck source=selftests/tools/playground.bash
. ./playground.bash

FILE=/proc/rust_slabinfo

header_is_slubs() {
	expect "$(head -n 2 "$FILE")" = "$(head -n 2 /proc/slabinfo)"
}

each_cache_has_a_well_formed_line() {
	local lines line caches=("$SYSFS"/*) n=' +[0-9]+'
	mapfile -t -s 2 lines <"$FILE"
	expect "${#lines[@]}" -eq "${#caches[@]}"
	for line in "${lines[@]}"; do
		expect "$line" '=~' "^[^ ]+($n){5} : tunables($n){3} : slabdata($n){3}\$"
	done
}

numbers_agree_with_sysfs() {
	local name='two words' slabs expected
	play alloc 1000
	play scatter 300
	settle "$name"
	slabs=$(attr "$name" slabs)
	expected=('two\040words' 700 "$(attr "$name" total_objects)" "$(attr "$name" slab_size)"
		"$(attr "$name" objs_per_slab)" $((1 << $(attr "$name" order)))
		: tunables 0 0 0 : slabdata "$slabs" "$slabs" 0)
	expect "$(row 'two\040words' "$(<"$FILE")")" = "${expected[*]}"
}

it_follows_cache_and_module() {
	rmmod playground
	fails_with 'no row' row 'two\040words' "$(<"$FILE")"
	unload_all
	test ! -e "$FILE"
}

load_playground 'name="two words"' size=200
check "the header is SLUB's" header_is_slubs
check "each cache has a well-formed line" each_cache_has_a_well_formed_line
check "the numbers agree with sysfs" numbers_agree_with_sysfs
check "only root may read it" expect "$(stat -c %a "$FILE")" = 400
check "it follows the cache and the module" it_follows_cache_and_module
finish
