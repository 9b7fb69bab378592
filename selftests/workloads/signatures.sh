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

check "a signed copy loads" a_signed_copy_loads
# Until the next boot.
echo 1 >/sys/module/module/parameters/sig_enforce
check "with no key, the refusal says what to give" fails_with 'only signed modules.* --key' rust-slab load mbcache
check "a key that is not trusted is explained" fails_with 'rejected.*mokutil --import' rust-slab load "${KEY[@]}" mbcache
finish
