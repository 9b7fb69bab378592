#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# The kernel's unmodified tools/mm/slabinfo reads our folder, bound over SLUB's.
# shellcheck source=selftests/lib/lib.sh
. ../lib/lib.sh

slabinfo() {
	# shellcheck disable=SC2016
	unshare --mount sh -c 'mount --bind "$0" /sys/kernel/slab && exec slabinfo "$@"' "$SYSFS" "$@"
}

lists_the_cache() { expect "$(slabinfo)" '=~' $'\nheld +1500 +200 '; }

reports_on_the_cache() {
	local report
	report=$(slabinfo --report held)
	expect "$report" '=~' "Order : +$(attr held order) Objects: 1500"
	expect "$report" '=~' "Object : +200 +Total +: +$(attr held slabs) "
}

splits_it_by_node() {
	expect "$(slabinfo --numa held)" '=~' "held +$(attr held slabs N0) +$(attr held slabs N1)"
}

shrinks_it() {
	run_case core_holder hold 0
	expect_attr held slabs -gt 0
	slabinfo --shrink held
	expect_attr held slabs -eq 0
}

load core_holder
run_case core_holder create 200
run_case core_holder hold 1000 0
run_case core_holder hold 1500 1
check "slabinfo lists the cache" lists_the_cache
check "slabinfo reports on the cache" reports_on_the_cache
check "slabinfo splits it by node" splits_it_by_node
check "slabinfo shrinks it" shrinks_it
finish
