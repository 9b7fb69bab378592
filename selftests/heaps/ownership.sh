#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# A heap says who holds what, while its module is loaded and after.
# shellcheck source=selftests/heaps/heaps.bash
. ./heaps.bash
# shellcheck source=selftests/lib/abi.sh
. ../lib/abi.sh

memory_is_counted_by_call_site() {
	owner hold "$KMALLOC" 60 100
	owner hold "$KMALLOC" 20000 2
	owner hold "$KVMALLOC" "$HUGE" 1
	owner hold "$CACHE" 200 10
	owner hold "$MALLOC" 100 3
	expect_site "$((100 * 64 + 2 * BLOCK)) 102 102 0 from_kmalloc$IN_OWNER"
	expect_site "$HUGE 1 1 0 from_kvmalloc$IN_OWNER"
	expect_site "2000 10 10 0 from_cache$IN_OWNER"
	expect_site "384 3 3 0 from_malloc$IN_OWNER"
	# The name of init code outlives it.
	expect_site "0 0 1 0 (owner_init|init_module)$IN_OWNER"
	expect_heap live_objects -eq 116
	expect_heap live_bytes -eq $((100 * 64 + 2 * BLOCK + HUGE + 2000 + 384))
	expect_heap allocations -eq 117
}

caches_are_shown_under_its_name() {
	# The keeper makes this folder last.
	eventually 10 test -e /sys/kernel/debug/rust_slab/heaps_owner:kmalloc-64
	expect_heap module = heaps_owner
	expect_heap state = loaded
	expect_heap kmalloc -eq 1
	expect_attr heaps_owner:kmalloc-64 live_objects -eq 100
	expect_attr heaps_owner:kmalloc-64 heap = heaps_owner
	expect_attr owned heap = heaps_owner
	expect_attr kmalloc-64 heap = ''
	grep -qE '^heaps_owner:kmalloc-64 +100 ' /proc/rust_slabinfo
	grep -qE "^heaps_owner:kmalloc-large-$((BLOCK / 1024))k +2 " /proc/rust_slabinfo
	[[ $(</proc/rust_slabinfo) != *$'\n'kmalloc-large* ]]
}

the_peak_outlasts_the_memory() {
	local peak
	peak=$(<"$HEAPS/heaps_owner/live_bytes")
	owner release
	expect_heap live_bytes -eq 0
	expect_heap peak_bytes -eq "$peak"
	# Unread, and freed on another CPU.
	owner hold "$KMALLOC" 4096 2000
	owner release_on_the_next_cpu
	expect_heap peak_bytes -le $((2000 * 4096))
	expect_heap peak_bytes -ge $((2000 * 4096 * 255 / 256 - 32768 * $(nproc)))
	expect_heap live_bytes -eq 0
	expect_site "0 0 2102 0 from_kmalloc$IN_OWNER"
}

# cgroup_has_slab BYTES
cgroup_has_slab() {
	[[ $(<"$CGROUP/memory.stat") =~ slab_unreclaimable\ ([0-9]+) ]]
	expect "${BASH_REMATCH[1]}" -ge "$1"
}

what_a_cgroup_pays_for_is_left_to_slub() {
	enter_cgroup
	owner hold "$ACCOUNTED" 4096 256
	owner hold "$ACCOUNTED" 1048576 2
	expect "$(<"$CGROUP/memory.current")" -ge $((3 << 20))
	# Unlike kmalloc(), this brings no tag for allocation profiling.
	owner hold "$COPIED" 8 1
	expect_heap left_to_slub -eq 257
	expect_heap live_objects -eq 2
	# The 256 objects of SLUB's and our two blocks, less what the per-CPU counters hold back.
	eventually 10 cgroup_has_slab $((5 << 19))
	owner release
}

a_leak_is_listed_at_unload() {
	owner hold "$KMALLOC" 60 3
	owner hold "$KVMALLOC" "$HUGE" 1
	owner hold "$MALLOC" 20000 1
	owner give_to_the_core
	allow_splat 'heaps_owner: unloaded with 5 live'
	rmmod heaps_owner
	# Allocation profiling, where it is on, names the vmalloc area too.
	expect "$(kernel_log | sed '/ allocated at module unload$/d')" '=~' "^rust_slab: heaps_owner: unloaded with 5 live objects \($((HUGE + BLOCK + 192)) bytes\)
rust_slab:   1 objects \($HUGE bytes\) from from_kvmalloc$IN_OWNER
rust_slab:   1 objects \($BLOCK bytes\) from from_malloc$IN_OWNER
rust_slab:   3 objects \(192 bytes\) from from_kmalloc$IN_OWNER$"
	expect_heap state = unloaded
	expect_site "192 3 [0-9]+ 0 from_kmalloc$IN_OWNER"
	fails_with 'in use' rmmod rust_slab
}

the_next_load_gets_a_heap_apart() {
	load_with ''
	expect_heap module = heaps_owner 'heaps_owner#2'
	expect_heap live_objects -eq 0 'heaps_owner#2'
	# Its code usually lies where that of the last load did.
	owner hold "$KMALLOC" 60 3
	expect_heap live_objects -eq 3 'heaps_owner#2'
	rmmod heaps_owner
	has_no_heap 'heaps_owner#2'
	expect_heap live_objects -eq 5
}

the_heap_goes_with_its_last_object() {
	run_case heaps_unmoved free_adopted
	eventually 10 has_no_heap
	eventually 10 test ! -e "$SYSFS/heaps_owner:kmalloc-64"
}

a_failed_init_counts_as_an_unload() {
	allow_splat 'heaps_owner: unloaded with 1 live'
	fails_with 'Input/output' load_with '' heaps_owner fail_init=1
	expect_log "1 objects \(32 bytes\) from (owner_init|init_module)$IN_OWNER"
	the_heap_goes_with_its_last_object
}

a_kept_heap_stays_until_it_is_forgotten() {
	load_with keep
	fails_with busy eval "echo 1 >$HEAPS/heaps_owner/forget"
	rmmod heaps_owner
	expect_heap allocations -eq 2
	echo 1 >"$HEAPS/heaps_owner/forget"
	eventually 10 has_no_heap
}

what_was_forgotten_can_still_be_freed() {
	load_with ''
	owner hold "$KMALLOC" 60 1
	owner hold "$KMALLOC" 20000 1
	owner give_to_the_core
	allow_splat 'heaps_owner: unloaded with 2 live'
	rmmod heaps_owner
	allow_splat 'heaps_owner:kmalloc-64: destroyed with 1 live'
	echo 1 >"$HEAPS/heaps_owner/forget"
	eventually 10 has_no_heap
	expect "$(<"$PARAMETERS/forgotten_bytes")" -eq $((64 + BLOCK))
	# Without the forgotten heap, only this test's own modules would keep rust_slab loaded.
	is_pinned
	expect "$(hooked)" -eq 2
	run_case heaps_unmoved free_adopted
	eventually 10 is_not_pinned
	expect "$(<"$PARAMETERS/forgotten_bytes")" -eq 0
	expect "$(hooked)" -eq 0
}

# Whether rust_slab has a reference that is no module's.
is_pinned() {
	local holders=(/sys/module/rust_slab/holders/*)
	expect "$(</sys/module/rust_slab/refcnt)" -gt ${#holders[@]}
}

is_not_pinned() { ! is_pinned 2>/dev/null; }

only_a_plain_word_gives_memory_up() {
	load_with ''
	owner hold "$KMALLOC" 60 1
	owner leak
	allow_splat 'heaps_owner(:kmalloc-64)?: (unloaded|destroyed) with 1 live'
	rmmod heaps_owner heaps_unmoved test_harness
	echo 1 >"$PARAMETERS/leak_for_good"
	fails_with 'in use' rmmod rust_slab
	echo 1 >"$HEAPS/heaps_owner/forget"
	eventually 10 has_no_heap
	fails_with 'in use' rmmod rust_slab
	fails_with 'Invalid argument' eval "echo 0 >$PARAMETERS/leak_for_good"
	echo 1 >"$PARAMETERS/leak_for_good"
	rmmod rust_slab
	expect_log 'rust_slab: unloaded with live objects; their [0-9]+ KiB stay allocated'
}

what_a_parameter_frees_is_no_leak() {
	load_with '' heaps_owner label=first
	echo second >/sys/module/heaps_owner/parameters/label
	expect_heap live_objects -eq 1
	rmmod heaps_owner
	has_no_heap
	# The kernel frees the parameters at other moments if the load fails.
	fails_with 'Invalid' load_with '' heaps_owner label=first fail_init=maybe
	has_no_heap
	expect "$(log_count 'rust_slab: ')" -eq 0
}

a_cache_that_outlives_its_module_is_left_to_slub() {
	load_with ''
	owner hold "$CACHE" 200 1
	owner release
	owner give_cache_to_the_core
	rmmod heaps_owner
	has_no_heap
	load_with '' heaps_caches_only
	run_case heaps_caches_only take_cache_from_the_core
	run_case heaps_caches_only hold "$CACHE" 200 3
	expect_attr owned live_objects -eq 0
	rmmod heaps_caches_only
	test ! -e "$SYSFS/owned"
}

only_caches_move_if_asked() {
	load_with '' heaps_caches_only
	run_case heaps_caches_only hold "$KMALLOC" 60 5
	run_case heaps_caches_only hold "$CACHE" 200 2
	expect_heap kmalloc -eq 0 heaps_caches_only
	expect_heap live_bytes -eq 400 heaps_caches_only
	rmmod heaps_caches_only
}

rust_has_a_heap() {
	load heaps_rust
	expect_heap live_objects -eq 102 heaps_rust
	expect_heap live_bytes -eq $((100 * 64 + 1024 + 200)) heaps_rust
	expect_heap hooks -eq 0 heaps_rust
	expect_attr heaps_rust heap = heaps_rust
	expect_site '200 1 1 0 [^ ]+ \[heaps_rust\]' heaps_rust
	expect_site '1024 1 [0-9]+ 0 [^ ]*Holder[^ ]* \[heaps_rust\]' heaps_rust
	rmmod heaps_rust
	has_no_heap heaps_rust
}

load heaps_unmoved
load_with ''
check "memory is counted by call site" memory_is_counted_by_call_site
check "caches are shown under its name" caches_are_shown_under_its_name
check "its files are the documented ones" matches "$HEAPS/<heap>" "$HEAPS/heaps_owner"
check "a mempool's objects are counted" owner use_a_mempool
check "the peak outlasts the memory" the_peak_outlasts_the_memory
check "what a cgroup pays for is left to SLUB" what_a_cgroup_pays_for_is_left_to_slub
rmmod heaps_owner
load_with ''
check "a leak is listed at unload" a_leak_is_listed_at_unload
check "the next load gets a heap apart" the_next_load_gets_a_heap_apart
check "the heap goes with its last object" the_heap_goes_with_its_last_object
check "a failed init counts as an unload" a_failed_init_counts_as_an_unload
check "a kept heap stays until it is forgotten" a_kept_heap_stays_until_it_is_forgotten
check "what was forgotten can still be freed" what_was_forgotten_can_still_be_freed
check "only caches move, if asked" only_caches_move_if_asked
check "Malloc and ObjectCache in Rust have a heap" rust_has_a_heap
check "what a parameter frees is no leak" what_a_parameter_frees_is_no_leak
check "a cache that outlives its module is left to SLUB" a_cache_that_outlives_its_module_is_left_to_slub
check "only a plain word gives memory up" only_a_plain_word_gives_memory_up
finish
