#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck source=selftests/workloads/workload.bash
. ./workload.bash

FILES=usb
SETTINGS=(--config /tmp/ksmbd.conf --pwddb /tmp/ksmbd.users)

serve() {
	mkdir -p /tmp/export
	cat >/tmp/ksmbd.conf <<-END
		[share]
		path = /tmp/export
		read only = no
	END
	quietly ksmbd.adduser "${SETTINGS[@]}" --add --password secret root
	quietly ksmbd.mountd "${SETTINGS[@]}"
	eventually 60 is_listening
}

is_listening() { [[ -n $(ss --no-header --listening --tcp 'sport = 445') ]]; }

works() {
	move ksmbd cifs
	ip link set lo up
	serve
	round_trip -t cifs -o ip=127.0.0.1,username=root,password=secret,vers=3.1.1 //127.0.0.1/share
	verify /tmp/export
	cache_has_moved cifs cifs_inode_cache
	kmalloc_has_moved cifs
}

unloads() {
	umount /tmp/mnt
	quietly ksmbd.control --shutdown
	rm -r /tmp/export
	all_unload_cleanly
}

check "cifs and ksmbd keep a tree whole under reclaim" works
check "a scan finds nothing lost" nothing_is_lost use_files
check "they unload with nothing left" unloads
finish
