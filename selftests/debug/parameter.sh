#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# The debug= parameter picks options by letter and caches by pattern.
# shellcheck source=selftests/lib/lib.sh
. ../lib/lib.sh

declare -A FILES=([F]=sanity_checks [Z]=red_zone [P]=poison [U]=store_user [T]=trace [A]=failslab)

# has CACHE LETTERS
has() {
	local letter letters=
	for letter in F Z P U T A; do
		[[ $(<"$SYSFS/$1/${FILES[$letter]}") == 0 ]] || letters+=$letter
	done
	expect "$1:$letters" = "$1:$2"
}

reload() {
	[[ ! -d /sys/module/rust_slab ]] || rmmod rust_slab
	load rust_slab "$@"
}

each_letter_sets_its_option() {
	reload 'debug=F,kmalloc-8;Z,kmalloc-16;P,kmalloc-32;U,kmalloc-64;T,kmalloc-96;A,kmalloc-128'
	has kmalloc-8 F
	has kmalloc-16 Z
	has kmalloc-32 P
	has kmalloc-64 U
	has kmalloc-96 T
	has kmalloc-128 A
	has kmalloc-8k ''
}

patterns_and_exceptions() {
	reload 'slab_debug=zp;-,dma-*,kmalloc-8;,kmalloc-1*'
	has kmalloc-64 ZP
	has dma-kmalloc-64 ''
	has kmalloc-8 ''
	has kmalloc-192 FZPU
}

later_caches_are_matched() {
	reload debug=ZU,vic*
	load debug_owners
	run_case debug_owners populate
	has victim ZU
	run_case debug_owners depopulate
	rmmod debug_owners
}

o_spares_caches_that_would_grow() {
	reload debug=ZO
	has kmalloc-64 Z
	# A larger page holds this object with its red zones too.
	if (($(page_size) <= 8192)); then has kmalloc-8k ''; else has kmalloc-8k Z; fi
}

off_means_off() {
	reload 'debug=off;Z,kmalloc-8;none,kmalloc-16;0,kmalloc-32;on,kmalloc-96'
	has kmalloc-64 ''
	has kmalloc-8 Z
	has kmalloc-16 ''
	has kmalloc-32 ''
	has kmalloc-96 FZPU
}

an_unmatched_pattern_is_noted() {
	reload 'debug=Z,kmalloc-8,vic*;P,kmaloc-64'
	expect_log 'debug: "vic\*" matches no cache yet'
	expect_log 'debug: "kmaloc-64" matches no cache yet'
	load debug_owners
	run_case debug_owners populate
	run_case debug_owners depopulate
	rmmod debug_owners
	reload
	expect_log 'debug: "kmaloc-64" never matched a cache'
	expect "$(log_count 'rust_slab: debug: ')" -eq 3
}

a_bad_value_refuses_the_load() {
	rmmod rust_slab
	fails_with 'Invalid' load rust_slab debug=ZX
	expect_log 'rust_slab: debug: refused "ZX": "X" is not one of the letters'
	fails_with 'Invalid' load rust_slab debug=Z,,a
	expect_log 'rust_slab: debug: refused "Z,,a": no cache name after a comma'
	fails_with 'Invalid' load rust_slab debug=Z slab_debug=P
	expect_log 'rust_slab: slab_debug: refused "P": given twice'
	test ! -e "$SYSFS"
}

check "each letter sets its option" each_letter_sets_its_option
check "slab_debug= takes patterns, exceptions, the default and either case" patterns_and_exceptions
check "caches that clients make later are matched" later_caches_are_matched
check "O spares caches whose order would grow" o_spares_caches_that_would_grow
check "off, none and 0 mean off" off_means_off
check "a pattern that matches no cache is noted" an_unmatched_pattern_is_noted
check "a bad value refuses the load" a_bad_value_refuses_the_load
finish
