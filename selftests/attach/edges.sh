#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# When the ledger runs out of room, it says what it has missed, and no allocation fails for that.
# shellcheck source=selftests/attach/attach.bash
. ./attach.bash

# The ledger numbers this many stacks.
STACKS=$((1 << 18))

sites_stay_exact_past_the_last_stack() {
	echo "$CLIENT" >"$ATTACH/start_whole"
	client use_many_stacks 18
	expect_own live_objects -eq "$STACKS"
	expect "$(<"$ATTACH/missed_objects")" -eq 0
	client take "${WAY[copy]}" 9
	expect_own live_objects -eq $((STACKS + 9))
	expect "$(grep -a take_copy /proc/rust_slab_stacks | cut -f $OBJECTS)" -eq 9
	client give_back
	expect_own live_objects -eq 0
	detach "$CLIENT"
}

# In an interrupt the ledger has only its reserve.
what_cannot_be_recorded_is_counted() {
	local missed
	attach "$CLIENT"
	client grow_in_interrupt 200000
	missed=$(<"$ATTACH/missed_objects")
	expect "$missed" -gt 0
	# A few of the rest of the kernel's allocations may be missed too, before their owner is known.
	expect $((missed + $(total $OBJECTS grow_chain_now))) -ge 200000
	expect $((missed + $(total $OBJECTS grow_chain_now))) -le 200100
	expect "$(<"$ATTACH/missed_bytes")" -ge $(((missed - 100) * 192))
	client give_back
	expect "$(total $BYTES grow_chain_now)" -eq 0
	detach "$CLIENT"
}

its_memory_goes_back_at_detach() {
	local fixed
	attach "$CLIENT"
	fixed=$(<"$ATTACH/own_bytes")
	expect "$fixed" -le $((3 << 19))
	client grow_chain 500000 192
	expect $(($(<"$ATTACH/own_bytes") - fixed)) -le $(($(own live_bytes) * 32 / 1000))
	client give_back
	detach "$CLIENT"
	is_idle
}

load_client
check "sites stay exact past the last stack" sites_stay_exact_past_the_last_stack
check "what cannot be recorded is counted" what_cannot_be_recorded_is_counted
check "its memory is small, and goes back at detach" its_memory_goes_back_at_detach
finish
