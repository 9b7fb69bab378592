#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# One source behaves alike on SLUB, in a heap, and in a heap with red zones and poison.
# shellcheck source=selftests/heaps/heaps.bash
. ./heaps.bash

# Without the switch of allocation profiling, which is only named like an allocator.
imports() {
	readelf -sW "$MODULES/$1_family.ko" | awk '$7 == "UND" && $8 && $8 != "mem_alloc_profiling_key" { print $8 }'
}

no_allocator_is_left_with_slub() {
	expect "$(imports slub | grep -cE '^(__k|k|v|mem|str).*(alloc|dup|asprintf)')" -gt 20
	expect "$(imports heap | grep -E '^(__k|k|v|mem|str).*(alloc|dup|asprintf)' | sort | xargs)" \
		= 'kmalloc_caches kmalloc_size_roundup'
}

unloads_in_silence() {
	rmmod heap_family
	expect "$(log_count rust_slab)" -eq 0
	has_no_heap heap_family
	test ! -e "$SYSFS/heap_family:kmalloc-64"
}

load heaps_unmoved
run_cases slub_family
run_cases heap_family
check "no allocator is left with SLUB" no_allocator_is_left_with_slub
check "a clean module unloads in silence" unloads_in_silence
rmmod slub_family heaps_unmoved rust_slab

note "With red zones and poison"
load rust_slab 'debug=FZP,heap_family*'
load heaps_unmoved
run_cases heap_family
finish
