#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Every way of allocating is counted once and under its kind, and every way of freeing is seen.
# shellcheck source=selftests/attach/attach.bash
. ./attach.bash

COUNT=5
CPUS=$(($(cut -d- -f2 /sys/devices/system/cpu/possible) + 1))

# counts WAY KIND BYTES [MOST_BYTES]: what one allocation in that way adds.
counts() {
	local way=$1 kind=$2 least=$3 most=${4:-$3} before objects bytes
	# KASAN puts red zones around SLUB's objects.
	[[ $FLAVOUR != debug || $kind != @(slab|devm) ]] || most=$((most * 2))
	trap 'client give_back' EXIT
	before=$(own live_bytes) objects=$(own live_objects)
	client take "${WAY[$way]}" "$COUNT"
	bytes=$(total $BYTES "^[^\t]*\t$kind\tasked\t.*take_${way}[+.]")
	expect "$bytes" -ge $((COUNT * least))
	expect "$bytes" -le $((COUNT * most))
	expect_own "${kind}_bytes" -ge "$bytes"
	expect $(($(own live_bytes) - before)) -eq "$bytes"
	expect $(($(own live_objects) - objects)) -eq "$COUNT"
	client give_back
	expect_own live_bytes -eq "$before"
	expect_own live_objects -eq "$objects"
}

# The kernel takes their heads from a stock that it refills in bulk, so only their data is exact.
socket_buffers_count() {
	local held
	client take "${WAY[skb]}" 500
	held=$(own skb_bytes)
	expect "$held" -ge $((500 * 2048 + 300 * 192))
	expect "$(total $BYTES '\tskb\tasked\t.*take_skb')" -eq "$held"
	client give_back
	expect_own skb_bytes -le $((held - 500 * 2048 - 300 * 192))
}

pages_of_a_pool_count_until_it_ends() {
	client take "${WAY[page_pool]}" 100
	expect_own page_pool_bytes -ge $((100 * PAGE))
	expect "$(total $BYTES '\tpage_pool\tasked\t.*take_page_pool')" -eq "$(own page_pool_bytes)"
	client give_back
}

# Whether it gives pages back depends on the kernel.
an_area_that_shrinks_counts_what_is_mapped() {
	local before mapped
	before=$(own vmalloc_bytes)
	client take "${WAY[vmalloc]}" 1
	mapped=$(client shrink_last $((10 * PAGE + 1)))
	expect_own vmalloc_bytes -eq $((before + ${mapped##* }))
	note "${mapped##* } bytes are mapped"
	client give_back
	expect_own vmalloc_bytes -eq "$before"
}

what_the_core_takes_stands_apart() {
	local core asked
	core=$(own core_bytes) asked=$(($(own live_bytes) - $(own core_bytes)))
	client take "${WAY[core]}" 1
	expect_own core_bytes -gt "$core"
	expect $(($(own live_bytes) - $(own core_bytes))) -eq "$asked"
	expect "$(total $OBJECTS '\tcore\t.*kobject_create_and_add.*take_core')" -ge 2
	client give_back
}

page_cache_is_not_counted() {
	local before
	before=$(own live_bytes)
	client fill_page_cache 1024
	# The file's index is the core's memory.
	expect $(($(own live_bytes) - before)) -lt $((32 * PAGE))
}

a_cgroup_pays_and_the_module_is_counted() {
	local before
	enter_cgroup
	before=$(own slab_bytes)
	client take "${WAY[accounted]}" 4000
	expect $(($(own slab_bytes) - before)) -ge $((4000 * 192))
	expect "$(<"$CGROUP/memory.current")" -ge $((4000 * 192))
	client give_back
	expect_own slab_bytes -eq "$before"
}

the_figures_add_up() {
	local way kind sum=0
	for way in kmalloc pages vmalloc percpu dma devm skb core; do client take "${WAY[$way]}" 1; done
	for kind in "$OWN"/{heap,slab,pages,vmalloc,percpu,dma,devm,skb,page_pool}_bytes; do
		[[ ! -e $kind ]] || sum=$((sum + $(<"$kind")))
	done
	expect_own live_bytes -eq "$sum"
	expect "$(total $BYTES)" -eq "$sum"
	expect_own peak_bytes -ge "$sum"
	expect "$(<"$ATTACH/missed_objects")" -eq 0
	client give_back
}

unloads_in_silence() {
	rmmod "$CLIENT"
	expect "$(log_count 'unloaded with')" -eq 0
	test ! -e "$OWN"
	is_idle
}

# each_way SERVED: with the kind that kmalloc and caches have in this client.
each_way() {
	local way huge=$((PAGE * 1025))
	for way in kmalloc cache accounted bulk rcu interrupt copy grown; do
		check "$CLIENT: $way" counts "$way" "$1" 192
	done
	check "$CLIENT: nolock" counts nolock slab 192
	check "$CLIENT: large" counts large "$1" $((4 * PAGE))
	check "$CLIENT: pages" counts pages pages $((8 * PAGE))
	check "$CLIENT: folio" counts folio pages $((4 * PAGE))
	check "$CLIENT: pages, of which some go back at once" counts exact pages $((5 * PAGE))
	check "$CLIENT: pages in bulk" counts pages_bulk pages "$PAGE"
	check "$CLIENT: movable pages" counts movable pages "$PAGE"
	check "$CLIENT: vmalloc" counts vmalloc vmalloc $((64 * PAGE))
	((PAGE > 4096)) || check "$CLIENT: kvmalloc" counts kvmalloc "${1/slab/vmalloc}" "$huge" $((6 << 20))
	check "$CLIENT: per-CPU memory" counts percpu percpu $((192 * CPUS))
	check "$CLIENT: DMA memory" counts dma dma $((2 * PAGE))
	check "$CLIENT: devm" counts devm devm 192 512
	check "$CLIENT: socket buffers" socket_buffers_count
	! kernel_has PAGE_POOL || check "$CLIENT: page pools" pages_of_a_pool_count_until_it_ends
	check "$CLIENT: what the core takes stands apart" what_the_core_takes_stands_apart
	check "$CLIENT: page cache is not counted" page_cache_is_not_counted
	check "$CLIENT: a cgroup pays, and the module is counted" a_cgroup_pays_and_the_module_is_counted
	check "$CLIENT: the figures add up" the_figures_add_up
	check "$CLIENT: unloads in silence" unloads_in_silence
}

load_client
attach "$CLIENT"
check "an area that shrinks counts what is mapped" an_area_that_shrinks_counts_what_is_mapped
each_way slab

use_moved_client
load_client
each_way heap
finish
