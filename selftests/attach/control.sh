#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Attaching and detaching: by name and for everything, under load, and beside tracers.
# shellcheck source=selftests/attach/attach.bash
. ./attach.bash
# shellcheck source=selftests/lib/abi.sh
. ../lib/abi.sh

OWNERS=/sys/module/rust_slab/owners
TRACING=/sys/kernel/tracing
[[ -e $TRACING/enabled_functions ]] || mount -t tracefs none "$TRACING"

# holds COUNT: the client takes so many objects, and exactly those are counted, under their stack.
holds() {
	local before
	before=$(total $OBJECTS 'take_kmalloc[+.][^;]*;take[+.]')
	client take "${WAY[kmalloc]}" "$1"
	client take "${WAY[bulk]}" "$1"
	expect "$(total $OBJECTS 'take_kmalloc[+.][^;]*;take[+.]')" -eq $((before + $1))
	expect "$(total $OBJECTS 'take_bulk[+.]')" -eq "$1"
	client give_back
	expect "$(total $OBJECTS 'take_(kmalloc|bulk)[+.]')" -eq 0
}

a_module_in_use_counts_from_then_on() {
	client take "${WAY[kmalloc]}" 100
	attach attach-plain
	expect_own live_bytes -eq 0
	expect_own since -ge $((EPOCHSECONDS - 60))
	expect_own since -le "$EPOCHSECONDS"
	holds 7
	expect_own live_bytes -eq 0
	expect "$(cd "$OWNERS" && echo *)" = "$CLIENT"
	expect "$(</sys/module/rust_slab/refcnt)" -gt 0
	rmmod "$CLIENT"
	is_idle
	load_client
}

bad_names_change_nothing() {
	fails_with 'No such file' attach "$CLIENT" nothing
	expect_log 'attach/start: refused "nothing": no such module is loaded'
	fails_with 'No such file' attach rust_slab
	fails_with 'Invalid argument' attach ' '
	fails_with 'No such file' detach "$CLIENT"
	expect_log 'attach/stop: refused "attach_plain": it is not attached'
	fails_with 'No such file' scan
	is_idle
	detach
}

detaching_one_leaves_the_other() {
	attach "$CLIENT,attach_keeper"
	client take "${WAY[pages]}" 10
	detach "$CLIENT"
	test ! -e "$OWN"
	test -e "$OWNERS/attach_keeper"
	attach "$CLIENT"
	client give_back
	expect_own live_bytes -eq 0
	holds 3
	detach
	is_idle
}

everything_covers_the_kernel_and_later_modules() {
	local before
	rmmod "$CLIENT"
	attach
	expect "$(<"$ATTACH/everything")" -eq 1
	load_client
	holds 4
	before=$(<"$OWNERS/kernel/slab_bytes")
	mkdir /tmp/many
	touch /tmp/many/{1..1000}
	expect "$(<"$OWNERS/kernel/slab_bytes")" -ge $((before + 1000 * 700))
	expect "$(total $OBJECTS shmem_alloc_inode kernel)" -ge 1000
	rm -r /tmp/many
}

growth_is_shown_and_has_an_owner() {
	local growth unowned
	growth=$(<"$ATTACH/growth_bytes") unowned=$(<"$ATTACH/unowned_bytes")
	client take "${WAY[vmalloc]}" $(((64 << 20) / (64 * PAGE)))
	expect $(($(<"$ATTACH/growth_bytes") - growth)) -ge $((58 << 20))
	[[ $FLAVOUR == debug ]] || expect $(($(<"$ATTACH/unowned_bytes") - unowned)) -le $((6 << 20))
	detach "$CLIENT"
	expect $(($(<"$ATTACH/unowned_bytes") - unowned)) -ge $((58 << 20))
	client give_back
	detach
	is_idle
}

its_files_are_the_documented_ones() {
	attach "$CLIENT"
	matches "$ATTACH" "$ATTACH"
	matches "$OWNERS/<owner>" "$OWN"
	expect "$(stat -c %a /proc/rust_slab_stacks)" -eq 400
	detach
}

frames_of() { stacks | awk -F '\t' "/$1/ { print split(\$11, frames, \";\"); exit }"; }

whole_stacks_on_request() {
	attach "$CLIENT"
	client take "${WAY[grown]}" 1
	expect "$(frames_of take_grown)" -eq 5
	echo "$CLIENT" >"$ATTACH/start_whole"
	client take "${WAY[copy]}" 1
	expect "$(frames_of take_copy)" -gt 6
	expect "$(stacks | grep take_copy)" '=~' '(do_syscall_64|invoke_syscall|el0_svc)[^;]*$'
	client give_back
	detach
}

every_kind_of_frame_is_unwound() {
	local stack='wrapper[^;]*;tidy_caller[^;]*;in_aligned_frame[^;]*;in_growing_frame[^;]*;in_huge_frame'
	attach "$CLIENT"
	client use_odd_frames
	expect "$(total $OBJECTS "$stack")" -eq 50
	client give_back
	detach
}

a_heap_can_be_attached_later() {
	use_moved_client
	load_client
	detach "$CLIENT"
	expect_own since -eq 0
	is_idle
	client take "${WAY[kmalloc]}" 10
	client take "${WAY[pages]}" 1
	expect_own live_bytes -eq 1920
	attach "$CLIENT"
	client take "${WAY[pages]}" 1
	expect_own live_bytes -eq $((1920 + 8 * PAGE))
	holds 5
	rmmod "$CLIENT"
	is_idle
}

# under_tracer TRACER
under_tracer() {
	trap 'echo nop >$TRACING/current_tracer; echo 0 >$TRACING/events/kmem/enable; : >$TRACING/set_ftrace_filter' EXIT
	echo ":mod:$CLIENT" '__kmalloc*' 'kmem_cache_*_bulk*' >"$TRACING/set_ftrace_filter"
	echo "$1" >"$TRACING/current_tracer"
	echo 1 >"$TRACING/events/kmem/enable"
	attach "$CLIENT"
	holds 20
	detach
}

set_cpu() { echo "$1" >/sys/devices/system/cpu/cpu1/online; }

comes_and_goes_under_load() {
	local round
	client start_churning
	for round in 1 2 3; do
		attach
		set_cpu 0
		(use_moved_client && load_client && client start_churning && rmmod "$CLIENT")
		set_cpu 1
		echo 3 >/proc/sys/vm/drop_caches
		expect "$(total $OBJECTS)" -gt 0
		((round == 3)) || detach
	done
	client stop_churning
	# Only the stocks of socket buffers' heads are left.
	expect $(($(own live_bytes) - $(own core_bytes))) -eq "$(total $BYTES '\tskb\tasked')"
	expect "$(log_count 'unloaded with')" -eq 0
	detach
	is_idle
}

load_client
check "a module in use counts from then on" a_module_in_use_counts_from_then_on
check "bad names change nothing" bad_names_change_nothing
check "detaching one leaves the other" detaching_one_leaves_the_other
check "everything covers the kernel and later modules" everything_covers_the_kernel_and_later_modules
check "growth is shown, and has an owner" growth_is_shown_and_has_an_owner
check "its files are the documented ones, and for root alone" its_files_are_the_documented_ones
check "stacks are whole on request" whole_stacks_on_request
check "every kind of frame is unwound" every_kind_of_frame_is_unwound
check "a heap can be attached later" a_heap_can_be_attached_later
for tracer in $(<"$TRACING/available_tracers"); do
	[[ $tracer != function* ]] || check "the figures are the same under $tracer" under_tracer "$tracer"
done
check "it comes and goes under load" comes_and_goes_under_load
finish
