# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# What the tests of `make test-modules` source.
# shellcheck source=selftests/modules/moved.bash
. ../modules/moved.bash

ATTACH=/sys/module/rust_slab/attach

# A kernel that we built has no folder in /lib/modules. `prepare` has made one.
if [[ $FLAVOUR == debug && ! -e /lib/modules/$(uname -r) ]]; then
	mount --bind "$KERNEL_DIR/filesystems/lib/modules" /lib/modules
fi

# The debugging options of the moved modules, which `prepare` has noted.
CHECKS=all
[[ ! -e $BUILD/workload-checks ]] || CHECKS=$(<"$BUILD/workload-checks")
note "debugging options: $CHECKS"

# move MODULE...: with all that they need.
move() {
	local name
	for name; do
		[[ -e $HEAPS/$name ]] || rust-slab load --debug "$CHECKS" --with-dependencies "$name"
	done
}

# The moved modules, newest first.
moved() {
	local name
	while read -r name _; do
		[[ ! -e $HEAPS/$name ]] || echo "$name"
	done <<<"$(</proc/modules)"
}

# nothing_is_lost COMMAND...: a scan of all moved modules finds no leak, while the command keeps them busy.
nothing_is_lost() {
	local name scanner lost
	for name in $(moved); do
		expect_heap "$name" since -gt 0
	done
	echo '*' >$ATTACH/scan &
	scanner=$!
	"$@"
	while [[ -e /proc/$scanner ]]; do "$@"; done
	wait "$scanner"
	cat /proc/rust_slab_stacks >/tmp/stacks
	expect "$(awk -F '\t' '{ objects += $5 } END { print objects + 0 }' /tmp/stacks)" -gt 0
	expect "$(<$ATTACH/missed_objects)" -eq 0
	lost=$(awk -F '\t' '$7 > 0' /tmp/stacks)
	[[ -z $lost ]] || fail "nothing points to objects of these stacks:"$'\n'"$lost"
}

# Reads the files in /tmp/mnt, and writes one.
use_files() {
	verify /tmp/mnt
	cp /tmp/tree/large /tmp/mnt/busy
	sync -f /tmp/mnt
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
