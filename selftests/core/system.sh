#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# The module among the rest of the kernel: meminfo, reclaim, CPU hotplug and unloading.
# shellcheck source=selftests/lib/lib.sh
. ../lib/lib.sh

TRACING=/sys/kernel/tracing/instances
RECLAIM_ACCOUNT=0x10

holder() { run_case core_holder "$@"; }

uses_the_right_back_end() {
	local wanted=portable
	[[ $FLAVOUR != @(stock|cfi) ]] || wanted=x86-64
	[[ $FLAVOUR != arm64* ]] || wanted=arm64
	expect "$(<"$PARAMETERS/backend")" = "$wanted"
}

# counted_in FIELD FLAGS. SLUB moves the same field a little meanwhile.
counted_in() {
	local before ours
	holder create 4096 "$2"
	before=$(meminfo "$1")
	holder hold 16384
	ours=$(($(attr held memory) / 1024))
	expect "$ours" -ge 65536
	expect $((($(meminfo "$1") - before) * 100 / ours)) -ge 95
	expect $((($(meminfo "$1") - before) * 100 / ours)) -le 110
	holder destroy
	expect $(($(meminfo "$1") - before)) -lt $((ours / 10))
}

holds_no_slab() { expect_attr held slabs -eq 0; }

the_shrinker_returns_empty_slabs() {
	holder create 1024
	set_attr held min_partial 1000
	holder hold 4000
	holder hold 0
	expect_attr held empty_slabs -gt 10
	echo 2 >/proc/sys/vm/drop_caches
	eventually 5 holds_no_slab
	expect_attr held reclaimed_pages -gt 0
}

an_offline_cpu_is_drained() {
	local online=/sys/devices/system/cpu/cpu1/online
	holder create 256
	holder hold 10 0
	holder hold 500 1
	holder hold 5 1
	expect_attr held magazine_objects -gt 0 C1
	echo 0 >"$online"
	trap 'echo 1 >/sys/devices/system/cpu/cpu1/online' EXIT
	expect_attr held magazine_objects -eq 0 C1
	expect_attr held remote_objects -eq 0 C1
	expect_attr held cpu_slabs -eq 0 N1
	expect_attr held live_objects -eq 5
	echo 1 >"$online"
	holder hold 500 1
	holder destroy
}

rmmod_is_refused_with_a_client() {
	rmmod core_holder
	load core_holder
	fails_with 'in use' rmmod rust_slab
	holder create 64
}

# trace INSTANCE EVENT...
trace() {
	mkdir "$TRACING/$1"
	echo "${*:2}" >"$TRACING/$1/set_event"
}

# Follows each slab by its frame number, since totals drown in the guest's other work.
rmmod_returns_every_page() {
	rmmod core_holder rust_slab
	load core_holder
	trace ours rust_slab:rust_slab_grow
	trace freed kmem:mm_page_free
	holder use_classes
	expect "$(<"$PARAMETERS/memory")" -gt 0
	grep -o 'pfn=[0-9a-fx]*' "$TRACING/ours/trace" | sort -u >/tmp/grown
	rmdir "$TRACING/ours"
	rmmod core_holder rust_slab
	echo 0 >"$TRACING/freed/tracing_on"
	grep -o 'pfn=[0-9a-fx]*' "$TRACING/freed/trace" | sort -u >/tmp/freed
	rmdir "$TRACING/freed"
	expect "$(wc -l </tmp/grown)" -gt 50
	expect "$(comm -23 /tmp/grown /tmp/freed)" = ''
	test ! -e "$SYSFS"
}

an_open_file_pins_the_module() {
	load rust_slab
	fails_with 'in use' rmmod rust_slab </sys/kernel/debug/rust_slab/kmalloc-8/map
	rmmod rust_slab
}

rmmod_ends_abandoned_caches() {
	allow_splat 'never destroyed|destructor is gone|unloaded with live objects'
	load core_holder
	holder abandon 0
	holder abandon 1
	holder abandon 2
	rmmod core_holder
	expect_log 'a destructor ran'
	expect_log 'built: outlives the module with its callbacks, which are now off'
	load core_holder
	holder free_lent "$(kernel_log | sed -n 's/.*lent \(-[0-9]*\)$/\1/p')"
	rmmod core_holder
	# Hard pressure would call the module that has gone.
	echo 2 >/proc/sys/vm/drop_caches
	rmmod rust_slab
	expect "$(log_count '(bare|built|lent): never destroyed')" -eq 3
	# Only a slab that was in use when its module went has missed its destructor.
	expect "$(log_count 'destructor is gone')" -eq 1
	expect_log "lent: its destructor is gone; $(($(page_size) / 1024)) KiB leak"
	test ! -e "$SYSFS"
}

load core_holder
check "the back end suits the kernel" uses_the_right_back_end
check "slabs count as SUnreclaim" counted_in SUnreclaim 0
check "reclaimable slabs count as SReclaimable" counted_in SReclaimable "$RECLAIM_ACCOUNT"
check "the shrinker returns empty slabs" the_shrinker_returns_empty_slabs
check "an offline CPU is drained" an_offline_cpu_is_drained
check "rmmod is refused while a client is loaded" rmmod_is_refused_with_a_client
check "rmmod returns every page" rmmod_returns_every_page
check "an open debugfs file pins the module" an_open_file_pins_the_module
check "rmmod ends the caches that clients abandoned" rmmod_ends_abandoned_caches
finish
