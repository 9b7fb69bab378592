#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# An attached module uses up the machine's memory. Each object is recorded or missed.
# shellcheck source=selftests/attach/attach.bash
. ./attach.bash

nothing_is_left_or_unaccounted() {
	local count
	attach "$CLIENT" kernel
	count=$(client exhaust)
	count=${count##*[^0-9]}
	expect "$count" -gt 50000
	expect $(($(own allocations) + $(<"$ATTACH/missed_objects"))) -ge "$count"
	expect_own allocations -ge $((count * 9 / 10))
	expect_own live_bytes -eq 0
	detach "$CLIENT" kernel
	is_idle
}

load_client
check "nothing is left or unaccounted" nothing_is_left_or_unaccounted
finish
