#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Two emulated cards, each in a network namespace of its own, send packets to each other.
# shellcheck source=selftests/workloads/workload.bash
. ./workload.bash

has_link() { [[ $(ip netns exec "$1" cat /sys/class/net/card/operstate) == up ]]; }

# add_card NAMESPACE HOST: takes the next card.
add_card() {
	local cards=(/sys/bus/pci/drivers/e1000e/*/net/*)
	ip netns add "$1"
	ip link set "${cards[0]##*/}" netns "$1" name card
	ip -netns "$1" address add "192.0.2.$2/24" dev card
	ip -netns "$1" link set card up
}

received() { ip netns exec "$1" cat /sys/class/net/card/statistics/rx_bytes; }

both_ways() {
	eventually 60 has_link left
	eventually 60 has_link right
	transfer left right 192.0.2.2
	transfer right left 192.0.2.1
}

e1000e_works() {
	move e1000e
	add_card left 1
	add_card right 2
	while_reclaiming both_ways
	expect "$(received right)" -gt $((2 << 20))
	kmalloc_has_moved e1000e
	expect_heap e1000e dma_bytes -gt 0
	expect_heap e1000e skb_bytes -gt 0
}

# The driver frees its rings and their buffers, and then receives into pages.
jumbo_frames_work() {
	ip -netns left link set card mtu 9000
	ip -netns right link set card mtu 9000
	both_ways
}

unloads() {
	ip netns del left
	ip netns del right
	all_unload_cleanly
}

check "e1000e carries streams whole under reclaim" e1000e_works
check "a scan finds nothing lost" nothing_is_lost both_ways
check "it carries jumbo frames whole" jumbo_frames_work
check "a scan finds nothing lost with those" nothing_is_lost both_ways
check "it unloads with nothing left" unloads
finish
