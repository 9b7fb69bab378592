# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# What the tests of `make test-modules` source.
# shellcheck source=selftests/modules/moved.bash
. ../modules/moved.bash

# A kernel that we built has no folder in /lib/modules. `prepare` has made one.
if [[ $FLAVOUR == debug && ! -e /lib/modules/$(uname -r) ]]; then
	mount --bind "$KERNEL_DIR/filesystems/lib/modules" /lib/modules
fi

# move MODULE...: with all that they need.
move() {
	local name
	for name; do
		[[ -e $HEAPS/$name ]] || rust-slab load --with-dependencies "$name"
	done
}

# The moved modules, newest first.
moved() {
	local name
	while read -r name _; do
		[[ ! -e $HEAPS/$name ]] || echo "$name"
	done <<<"$(</proc/modules)"
}

# The stock modules that came in on request and use moved ones go too.
all_unload_cleanly() {
	local name users
	for name in $(moved); do
		users=$(ls "/sys/module/$name/holders")
		# shellcheck disable=SC2086
		[[ -z $users ]] || eventually 30 modprobe --remove --remove-holders $users
		[[ ! -e /sys/module/$name ]] || unloads_cleanly "$name"
	done
	expect "$(ls "$HEAPS")" = ''
}

# filesystem_works TYPE CACHE: CACHE is one of the module's own.
filesystem_works() {
	move "$1"
	new_image 300M
	quietly "mkfs.$1" /tmp/image
	round_trip -t "$1" -o loop /tmp/image
	cache_has_moved "$1" "$2"
	kmalloc_has_moved "$1"
}

# filesystem_unloads FSCK...
filesystem_unloads() {
	umount /tmp/mnt
	quietly "$@" /tmp/image
	rm /tmp/image
	all_unload_cleanly
}
