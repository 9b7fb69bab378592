#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# The other tests of this boot meet a direct map that is neither where nor as large as usual.
# shellcheck source=selftests/lib/lib.sh
. ../lib/lib.sh

# The kernel clears the flag unless it uses the fifth level.
has_five_levels() { expect "$(grep -m1 '^flags' /proc/cpuinfo)" '=~' ' la57( |$)'; }

is_randomised() {
	local first_area
	echo 1 >/proc/sys/kernel/kptr_restrict
	read -r first_area _ < <(sort /proc/vmallocinfo)
	echo 0 >/proc/sys/kernel/kptr_restrict
	expect "$first_area" '=~' '^0xff'
	# Where the vmalloc area starts without KASLR, with five levels and with four.
	[[ $first_area != 0x@(ffa00000|ffffc900)* ]] || fail "the vmalloc area starts at $first_area"
}

check "paging has five levels" has_five_levels
check "the kernel's layout is randomised" is_randomised
finish
