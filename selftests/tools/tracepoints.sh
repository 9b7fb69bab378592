#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# The tracepoints, through tracefs.
# shellcheck source=selftests/tools/playground.bash
. ./playground.bash

TRACING=/sys/kernel/tracing
EVENTS=$TRACING/events/rust_slab

# fields SYSTEM/EVENT: the declarations, one a line.
fields() { sed -n 's/^\tfield:\([^;]*\);.*/\1/p' "$TRACING/events/$1/format"; }

# has_the_fields_of OUR-EVENT KMEM-EVENT
has_the_fields_of() {
	local ours theirs field
	ours=$(fields "rust_slab/$1") theirs=$(fields "kmem/$2")
	expect "$theirs" '=~' call_site
	while read -r field; do
		grep -qxF "$field" <<<"$ours" || fail "$1 lacks '$field'"
	done <<<"$theirs"
}

# traced EVENT COMMAND...: the event's records while the command runs.
traced() {
	: >"$TRACING/trace"
	echo 1 >"$EVENTS/$1/enable"
	"${@:2}"
	echo 0 >"$EVENTS/$1/enable"
	sed -n "s/.* $1: //p" "$TRACING/trace"
}

count() { grep -cE -- "$1" <<<"$2" || true; }
values() { grep -o "$1=[^ ]*" <<<"$2" | sort; }

each_allocation_and_free_is_recorded() {
	local allocs frees ours='^call_site=[^ ]+ \[playground\] ptr=[0-9a-f]+ name=playground'
	allocs=$(traced rust_slab_alloc play alloc 200)
	frees=$(traced rust_slab_free play scatter 200)
	expect "$(count "$ours bytes_req=100 bytes_alloc=$(attr playground slab_size) \
gfp_flags=GFP_KERNEL\|[^ ]*NORETRY[^ ]* node=-1 accounted=false\$" "$allocs")" -eq 200
	expect "$(count "$ours\$" "$frees")" -eq 200
	expect "$(values ptr "$allocs" | uniq | wc -l)" -eq 200
	expect "$(values ptr "$allocs")" = "$(values ptr "$frees")"
}

free_and_shrink() {
	play free 1000
	settle playground
}

each_slab_is_recorded_coming_and_going() {
	local grown reclaimed slabs ours
	ours="^name=playground pfn=0x[0-9a-f]+ order=$(attr playground order) "
	settle playground
	grown=$(traced rust_slab_grow play alloc 1000)
	slabs=$(attr playground slabs)
	reclaimed=$(traced rust_slab_reclaim free_and_shrink)
	expect "$slabs" -gt 1
	expect "$(count "${ours}gfp_flags=[^ ]+ node=[01]\$" "$grown")" -eq "$slabs"
	expect "$(count "${ours}node=[01]\$" "$reclaimed")" -eq "$slabs"
	expect "$(values pfn "$grown")" = "$(values pfn "$reclaimed")"
}

a_filter_picks_a_cache() {
	echo 'name == "another"' >"$EVENTS/rust_slab_alloc/filter"
	expect "$(traced rust_slab_alloc play alloc 5)" = ''
	echo 'name == "playground"' >"$EVENTS/rust_slab_alloc/filter"
	expect "$(count name= "$(traced rust_slab_alloc play alloc 5)")" -eq 5
	echo 0 >"$EVENTS/rust_slab_alloc/filter"
}

once_off_the_magazine_serves_untraced() {
	local before
	before=$(attr playground alloc_fastpath)
	: >"$TRACING/trace"
	play alloc 1000
	expect "$(count rust_slab_ "$(<"$TRACING/trace")")" -eq 0
	expect $(($(attr playground alloc_fastpath) - before)) -gt 800
}

a_cache_made_while_tracing_is_traced() {
	rmmod playground
	expect "$(count name=late "$(traced rust_slab_alloc load_and_allocate)")" -eq 7
}

load_and_allocate() {
	load_playground name=late
	play alloc 7
}

unloading_while_tracing() {
	echo 1 >"$EVENTS/enable"
	unload_all
	test ! -e "$EVENTS"
}

load_playground size=100
# Hashed pointers read "(____ptrval____)" until the kernel has entropy.
echo 0 >"$TRACING/options/hash-ptr"
check "alloc has the fields of kmem_cache_alloc" has_the_fields_of rust_slab_alloc kmem_cache_alloc
check "free has the fields of kmem_cache_free" has_the_fields_of rust_slab_free kmem_cache_free
check "each allocation and free is recorded" each_allocation_and_free_is_recorded
check "each slab is recorded coming and going" each_slab_is_recorded_coming_and_going
check "a filter picks a cache" a_filter_picks_a_cache
check "once they are off, the magazine serves untraced" once_off_the_magazine_serves_untraced
check "a cache made while tracing is traced" a_cache_made_while_tracing_is_traced
check "the module unloads while tracing" unloading_while_tracing
echo 1 >"$TRACING/options/hash-ptr"
finish
