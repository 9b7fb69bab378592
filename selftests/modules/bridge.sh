#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# The kernel's own bridge, relinked. It frees objects through RCU, and has the core free others.
# shellcheck source=selftests/modules/moved.bash
. ./moved.bash

forwards() {
	rust-slab load bridge
	ip link add br0 up type bridge vlan_filtering 1
	add_port left 192.0.2.1
	add_port right 192.0.2.2
	while_reclaiming transfer left right 192.0.2.2
	kmalloc_has_moved bridge
}

# entries add|del
entries() { printf "fdb $1 02:00:00:00:00:%02x dev left master static vlan 1\n" {1..200} | bridge -batch -; }

frees_its_entries() {
	local before
	before=$(attr net_bridge_fdb_entry live_objects)
	entries add
	cache_has_moved bridge net_bridge_fdb_entry
	expect_attr net_bridge_fdb_entry live_objects -ge 200
	entries del
	eventually 30 expect_attr net_bridge_fdb_entry live_objects -lt $((before + 100))
}

unloads() {
	ip -batch - <<-END
		link del left
		link del right
		link del br0
		netns del left
		netns del right
	END
	unloads_cleanly bridge
}

check "a TCP stream crosses the bridge whole" forwards
check "forwarding entries come from our cache and go back to it" frees_its_entries
check "it unloads with nothing left" unloads
finish
