#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# The scan finds what nothing points to, and only that. At rmmod the log lists it with its callers.
# shellcheck source=selftests/attach/attach.bash
. ./attach.bash

HELD_WAYS=(kmalloc cache accounted large pages folio exact vmalloc percpu dma devm skb)

# The percentage of leaks that must be found. A dangling pointer hides one.
LEAST_FOUND=90

start() {
	load_client
	[[ $CLIENT == attach_moved ]] || attach "$CLIENT"
}

what_is_held_is_no_leak() {
	local way
	for way in "${HELD_WAYS[@]}"; do client take "${WAY[$way]}" 20; done
	client grow_chain 3000 32
	# That is more than the scan can note for later. KASAN would take minutes for them.
	[[ $FLAVOUR == debug ]] || client grow_table 70000
	client take_adjacent_areas
	client take_listed
	client start_churning
	scan "$CLIENT"
	client stop_churning
	expect "$(total $OBJECTS)" -ge 3240
	expect "$(total $LOST)" -eq 0 || awk -F '\t' "\$$LOST" /proc/rust_slab_stacks
	expect "$(total $LOST)" -eq 0
	client give_back
}

planted_leaks_are_found() {
	local way count found all=0 planted=0
	local -A counts=([kmalloc]=400 [accounted]=400 [large]=100 [pages]=100 [vmalloc]=50 [percpu]=200 [skb]=400)
	for way in "${!counts[@]}"; do
		client take "${WAY[$way]}" 10
		client lose "${WAY[$way]}" "${counts[$way]}"
	done
	client lose_rings 100
	# A socket buffer is a head and its data.
	counts[kmalloc]=600 counts[skb]=800
	scan
	for way in "${!counts[@]}"; do
		found=$(total $LOST "take_${way}[+.]") count=${counts[$way]}
		echo "$way: $found of $count"
		expect "$found" -le "$count"
		expect "$found" -ge $((count / 2))
		all=$((all + found)) planted=$((planted + count))
	done
	expect "$all" -ge $((planted * LEAST_FOUND / 100))
	client give_back
}

is_older_than() { (($(total $AGE 'take_kmalloc[+.].*;lose[+.]') > $1)); }

a_leak_has_an_age() {
	eventually 20 is_older_than 2
	client take "${WAY[copy]}" 1
	expect "$(total $AGE 'take_copy.*;take[+.]')" -lt "$(total $AGE 'take_kmalloc[+.].*;lose[+.]')"
}

rmmod_names_each_kind() {
	local kind
	allow_leaks
	client lose "${WAY[dma]}" 10
	rmmod "$CLIENT"
	expect_log "$CLIENT: unloaded with [0-9]+ live objects"
	for kind in pages vmalloc percpu dma skb; do
		expect_log "^rust_slab:   [0-9]+ objects \([0-9]+ bytes\) of $kind from take_${kind}[+.]"
	done
	expect_own state = unloaded
	expect_own core_bytes -eq 0
	expect_log "unloaded with $(total $LOST) live objects \($(total $LOST_BYTES) bytes\)"
	expect_own live_bytes -eq "$(total $BYTES)"
	give_up
}

rmmod_names_the_caller_of_a_wrapper() {
	local found
	allow_leaks
	start
	client use_wrapper 300 200
	expect "$(total $OBJECTS 'wrapper[+.][^;]*;tidy_caller')" -eq 300
	expect "$(total $OBJECTS 'wrapper[+.][^;]*;careless_caller')" -eq 200
	rmmod "$CLIENT"
	found=$(kernel_log | sed -En 's/^rust_slab:     ([0-9]+) .* called by careless_caller[+.].* < use_wrapper.*/\1/p')
	expect "$found" -ge $((200 * LEAST_FOUND / 100))
	expect "$found" -le 200
	expect "$(log_count tidy_caller)" -eq 0
	give_up
}

# The module's variables go with it, so they keep nothing in use.
what_only_the_module_points_to_is_a_leak() {
	allow_leaks
	start
	client take "${WAY[vmalloc]}" 3
	client keep_for_ever
	rmmod "$CLIENT"
	expect_log "3 objects \($((3 * 64 * PAGE)) bytes\) of vmalloc from take_vmalloc"
	give_up
}

what_was_given_away_is_no_leak() {
	start
	client give_away
	rmmod "$CLIENT"
	expect "$(log_count 'unloaded with')" -eq 0
	expect_log "$CLIENT: the kernel still points to [0-9]+ objects"
	test ! -e "$OWN"
	is_idle
}

# Neither a heap's own object nor one that SLUB served for a cgroup is lost while another holds it.
a_gift_is_no_leak() {
	start
	"$@" client give_away_object
	rmmod "$CLIENT"
	expect "$(log_count 'unloaded with')" -eq 0
	expect_log "$CLIENT: the kernel still points to 1 objects"
	expect_log '1 objects \([0-9]+ bytes\) (of slab )?from take_accounted'
	expect "$(total $LOST)" -eq 0
	rmmod attach_keeper
	eventually 20 test ! -e "$OWN"
}

in_cgroup() (
	enter_cgroup
	"$@"
	expect_own left_to_slub -eq 1
)

a_gift_is_told_from_a_leak_of_its_site() {
	allow_leaks
	start
	client give_away_object
	client lose "${WAY[accounted]}" 2
	rmmod "$CLIENT"
	expect_log "$CLIENT: unloaded with 2 live objects"
	expect_log "$CLIENT: the kernel still points to 1 objects"
	expect "$(total $OBJECTS 'heap.*take_accounted')" -eq 3
	expect "$(total $LOST 'heap.*take_accounted')" -eq 2
	rmmod attach_keeper
	give_up
}

both() {
	start
	check "$CLIENT: what is held is no leak" what_is_held_is_no_leak
	check "$CLIENT: planted leaks are found" planted_leaks_are_found
	check "$CLIENT: a leak has an age" a_leak_has_an_age
	check "$CLIENT: rmmod names each kind" rmmod_names_each_kind
	check "$CLIENT: rmmod names the caller of a wrapper" rmmod_names_the_caller_of_a_wrapper
}

both
check "what only the module points to is a leak" what_only_the_module_points_to_is_a_leak
check "what was given away is no leak" what_was_given_away_is_no_leak
use_moved_client
both
check "a heap's object that was given away is no leak" a_gift_is_no_leak
check "nor is one that SLUB served for a cgroup" a_gift_is_no_leak in_cgroup
check "a gift is told from a leak of its site" a_gift_is_told_from_a_leak_of_its_site
finish
