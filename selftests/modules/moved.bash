# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# What the tests of moved modules source, in place of lib.sh: their heaps, and loads to put on them.
# shellcheck source=selftests/lib/lib.sh
. ../lib/lib.sh

HEAPS=/sys/module/rust_slab/heaps
# The folder of the kernel's headers that filesystems get copies of. A slow one is given a smaller.
FILES=mfd

# quietly COMMAND...: shows its output only if it fails.
quietly() { "$@" >/tmp/said 2>&1 || fail "$*: $(</tmp/said)"; }

# Heaps

# expect_heap HEAP FILE OPERATOR VALUE
expect_heap() { expect "$(<"$HEAPS/$1/$2")" "$3" "$4" || fail "in $1/$2"; }

has_no_heap() { [[ ! -e $HEAPS/$1 ]] || fail "$1 still has a heap"; }

# give_up HEAP: nothing will ever free what it holds, so it need not keep rust_slab loaded.
give_up() {
	echo 1 >"$HEAPS/$1/forget"
	eventually 20 has_no_heap "$1"
	echo 1 >"$PARAMETERS/leak_for_good"
}

# has_served CACHE: from its slabs, or with guard pages.
has_served() {
	read_attr "$1" alloc_slowpath
	((REPLY)) || read_attr "$1" guarded
	((REPLY))
}

# kmalloc_has_moved MODULE: its size classes have served it.
kmalloc_has_moved() {
	local cache
	for cache in "$SYSFS/$1":kmalloc-*; do
		! has_served "${cache##*/}" || return 0
	done
	fail "$1 has allocated nothing from size classes of its own"
}

# cache_has_moved MODULE CACHE
cache_has_moved() {
	expect_attr "$2" heap = "$1"
	has_served "$2" || fail "$2 has served nothing"
}

# unloads_cleanly MODULE...: in this order. None had a bug reported, and none leaves anything.
unloads_cleanly() {
	local name
	for name; do
		expect_heap "$name" errors -eq 0
		eventually 30 rmmod "$name"
		eventually 20 has_no_heap "$name"
	done
	expect "$(log_count 'rust_slab: .*unloaded with')" -eq 0
}

# Loads

# while_reclaiming COMMAND...: meanwhile, the kernel shrinks all caches again and again.
while_reclaiming() {
	rm -f /tmp/reclaimed-enough
	(until [[ -e /tmp/reclaimed-enough ]]; do
		echo 2 >/proc/sys/vm/drop_caches
		nap 2
	done) &
	local reclaimer=$!
	trap ': >/tmp/reclaimed-enough' EXIT
	"$@"
	: >/tmp/reclaimed-enough
	wait "$reclaimer"
}

checksums() { (cd "$1" && find . -type f -print0 | sort -z | xargs -0 cksum); }

# /tmp/tree: $FILES and a large file. /tmp/tree.sums has their checksums.
make_tree() {
	[[ ! -e /tmp/tree/made-of-$FILES ]] || return 0
	rm -rf /tmp/tree
	"$TOP/scripts/vm/copy-headers" "$FILES" /tmp/tree
	: >"/tmp/tree/made-of-$FILES"
	head -c 2M /dev/urandom >/tmp/tree/large
	checksums /tmp/tree >/tmp/tree.sums
	expect "$(wc -l </tmp/tree.sums)" -gt 50
}

# fill FOLDER: two writers at once, of which one renames and deletes, leave two copies of the tree.
fill() {
	make_tree
	cp -r /tmp/tree "$1/first" &
	local writer=$!
	cp -r /tmp/tree "$1/draft"
	sync -f "$1"
	mv "$1/draft" "$1/second"
	rm "$1"/second/[a-m]*.h
	cp /tmp/tree/[a-m]*.h "$1/second"
	wait "$writer"
	sync -f "$1"
}

# verify FOLDER: what `fill` left is whole.
verify() {
	checksums "$1/first" | diff /tmp/tree.sums -
	checksums "$1/second" | diff /tmp/tree.sums -
}

# round_trip MOUNT-ARGUMENT...: fills /tmp/mnt under reclaim, mounts it anew, and verifies it.
round_trip() {
	mkdir -p /tmp/mnt
	mount "$@" /tmp/mnt
	while_reclaiming fill /tmp/mnt
	umount /tmp/mnt
	mount "$@" /tmp/mnt
	verify /tmp/mnt
}

# new_image SIZE: an empty /tmp/image, to mount with -o loop.
new_image() {
	[[ -e /dev/loop-control ]] || modprobe loop
	rm -f /tmp/image
	truncate -s "$1" /tmp/image
}

# add_port NAMESPACE ADDRESS: a new network namespace, on the bridge br0.
add_port() {
	ip -batch - <<-END
		netns add $1
		link add $1 up master br0 type veth peer eth0 netns $1
	END
	ip -netns "$1" -batch - <<-END
		address add $2/24 dev eth0
		link set eth0 up
	END
}

# transfer FROM TO ADDRESS: sends random data by TCP between two network namespaces, and compares it.
transfer() {
	head -c 2M /dev/urandom >/tmp/sent
	ip netns exec "$2" busybox nc -l -p 5000 -e sh -c 'cat >/tmp/received' &
	local receiver=$!
	eventually 30 ip netns exec "$1" busybox nc "$3" 5000 -e cat /tmp/sent
	wait "$receiver"
	cmp /tmp/sent /tmp/received
}
