#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck source=selftests/workloads/workload.bash
. ./workload.bash

# Two namespaces, left and right, at 192.0.2.1 and 192.0.2.2, with a bridge between them.
connect() {
	ip link add br0 up type bridge
	add_port left 192.0.2.1
	add_port right 192.0.2.2
}

bridge_works() {
	move bridge nf_conntrack wireguard
	connect
	while_reclaiming transfer left right 192.0.2.2
	cache_has_moved bridge net_bridge_fdb_entry
}

# Each datagram goes to another port, and so starts a connection of its own.
send_datagrams() {
	# shellcheck disable=SC2016
	ip netns exec left bash -c 'for port in {1..500}; do echo >/dev/udp/192.0.2.2/$port; done'
}

conntrack_works() {
	ip netns exec left nft -f - <<-END
		table ip watch {
			chain out {
				type filter hook output priority 0
				ct state invalid drop
			}
		}
	END
	while_reclaiming send_datagrams
	expect "$(ip netns exec left cat /proc/sys/net/netfilter/nf_conntrack_count)" -gt 100
	while_reclaiming transfer left right 192.0.2.2
	cache_has_moved nf_conntrack nf_conntrack
	kmalloc_has_moved nf_conntrack
}

# add_tunnel NAMESPACE HOST PEER-NAMESPACE PEER-HOST
add_tunnel() {
	ip -netns "$1" link add wg0 type wireguard
	ip netns exec "$1" wg set wg0 listen-port 51820 private-key "/tmp/$1.key" \
		peer "$(wg pubkey <"/tmp/$3.key")" endpoint "192.0.2.$4:51820" allowed-ips "198.51.100.$4"
	ip -netns "$1" address add "198.51.100.$2/24" dev wg0
	ip -netns "$1" link set wg0 up
}

wireguard_works() {
	umask 077
	wg genkey >/tmp/left.key
	wg genkey >/tmp/right.key
	add_tunnel left 1 right 2
	add_tunnel right 2 left 1
	while_reclaiming transfer left right 198.51.100.2
	cache_has_moved wireguard wg_peer
	kmalloc_has_moved wireguard
}

unloads() {
	ip netns del left
	ip netns del right
	ip link del br0
	all_unload_cleanly
}

check "bridge forwards a stream whole under reclaim" bridge_works
check "nf_conntrack follows hundreds of connections and a stream" conntrack_works
check "wireguard carries a stream whole" wireguard_works
check "a scan finds nothing lost" nothing_is_lost transfer left right 198.51.100.2
check "they unload with nothing left" unloads
finish
