#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# A module of Debian's, with its dependencies, gives no false alarm.
# shellcheck source=selftests/verdicts/verdicts.bash
. ./verdicts.bash

vxlan_is_clean() {
	ends_with 0 check vxlan -- ip link add tunnel up type vxlan id 1 remote 127.0.0.2 dstport 4789
	says "clean: [1-9][0-9]* error paths taken"
	test ! -e /sys/module/udp_tunnel
}

check "vxlan is clean" vxlan_is_clean
finish
