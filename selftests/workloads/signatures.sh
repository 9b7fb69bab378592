#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Relinked modules where the kernel wants signatures. No guest can be made to trust a new key.
# shellcheck source=selftests/workloads/workload.bash
. ./workload.bash

KEY=(--key /tmp/key.pem)

# The kernel refuses a malformed signature even where it needs none.
a_signed_copy_loads() {
	quietly openssl req -new -x509 -newkey rsa:2048 -noenc -subj /CN=Tester -keyout /tmp/key.pem -out /tmp/key.pem
	rust-slab load "${KEY[@]}" mbcache
	unloads_cleanly mbcache
}

# DKMS's key is not trusted either, so the kernel's refusal shows that it has signed the copy.
dkms_signs_only_what_the_kernel_trusts() {
	local original=/tmp/mbcache.ko
	mount -t tmpfs tmpfs /var/lib
	mkdir /var/lib/dkms
	cp /tmp/key.pem /var/lib/dkms/mok.key
	cp /tmp/key.pem /var/lib/dkms/mok.pub
	xz -dc "$(modinfo -n mbcache)" >$original
	fails_with 'cannot load mbcache: Key was rejected' rust-slab load $original
	rust-slab relink $original -o /tmp/copy.ko
	expect "$(modinfo -F signer /tmp/copy.ko)" = Tester

	# This changes one letter of a signed file.
	sed -i 's/Meta block cache/Beta block cache/' $original
	fails_with 'kernel would not load /tmp/mbcache.ko itself' rust-slab load $original
	objcopy $original /tmp/unsigned.ko
	fails_with 'kernel would not load /tmp/unsigned.ko itself' rust-slab load /tmp/unsigned.ko
	expect "$(rust-slab relink /tmp/unsigned.ko -o /tmp/copy.ko 2>&1)" '=~' 'will want the copy signed'
	expect "$(modinfo -F signer /tmp/copy.ko)" = ''
	test ! -e /sys/module/mbcache
	umount /var/lib
}

check "a signed copy loads" a_signed_copy_loads
# Until the next boot.
echo 1 >/sys/module/module/parameters/sig_enforce
check "with no key, the refusal says what to give" fails_with 'only signed modules.* --key' rust-slab load mbcache
check "a key that is not trusted is explained" fails_with 'rejected.*mokutil --import' rust-slab load "${KEY[@]}" mbcache
check "DKMS's key signs only what the kernel would have loaded" dkms_signs_only_what_the_kernel_trusts
finish
