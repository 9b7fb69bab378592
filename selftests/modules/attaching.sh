#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# attach, sites, leaks, profile and detach on a real kernel, and what load counts besides the heap.
# shellcheck source=selftests/modules/moved.bash
. ./moved.bash

ATTACH=/sys/module/rust_slab/attach
OWNERS=/sys/module/rust_slab/owners
# The modules in this folder have debugging information.
WITH_LINES=$BUILD/selftests/modules
CGROUP=/sys/fs/cgroup/attaching
# What follows a function's name. GCC may add a suffix such as .isra.0.
AT='[.a-z0-9]*\+0x[0-9a-f]+/0x[0-9a-f]+'
REST=$'[^\n]*'

# tell DEVICE WORD...: from inside a memory cgroup, as under systemd.
tell() (
	echo "$BASHPID" >"$CGROUP/cgroup.procs"
	for word in "${@:2}"; do echo "$word" >"/dev/$1"; done
)

line_of() { grep -nF -- "$1" leaky.c | cut -d: -f1; }

is_idle() { expect "$(<"$ATTACH/since")" -eq 0; }

a_module_in_use_is_attached() {
	fails_with 'in use' rmmod vendor
	test ! -e /sys/module/rust_slab
	rust-slab attach vendor
	tell vendor channels vmalloc
	expect "$(rust-slab modules --interval 0.05)" '=~' \
		'VMALLOC.*vendor +1.3 MiB +0 B +28.1 KiB +1.2 MiB.*Counted since .*nothing was missed.*has no owner'
}

the_scan_finds_what_was_lost() {
	local report status=0
	tell vendor events
	report=$(rust-slab leaks vendor --symbols "$WITH_LINES") || status=$?
	expect "$status" -eq 3
	expect "$report" '=~' "in (9[0-9][0-9]|1,000) objects of slab$REST
 +port_alloc$AT \[vendor\] at ${REST}leaky.c:$(line_of __GFP_NOFAIL)
 +post_event$AT \[vendor\] at ${REST}leaky.c:$(line_of '*event = port_alloc')
"
	expect "$report" '=~' "objects of vmalloc$REST"$'\n'" +leak_vmalloc"
	[[ $report != *make_channels* ]]
}

a_profile_has_each_byte() {
	rust-slab profile -o /tmp/vendor.folded
	expect "$(awk '{ sum += $NF } END { print sum }' /tmp/vendor.folded)" -eq "$(<"$OWNERS/vendor/live_bytes")"
	grep -qE '^vendor;.*;post_event[^;]*;port_alloc[^;]* 96000$' /tmp/vendor.folded
}

# The scan file stays open for as long as the scan lasts.
has_scan_open() { [[ $(readlink "/proc/$1"/fd/*) == *attach/scan* ]]; }

ctrl_c_ends_a_scan() {
	local status=0
	env --default-signal=INT rust-slab leaks >/tmp/report &
	eventually 20 has_scan_open $!
	kill -INT $!
	wait $! || status=$?
	expect "$status" -eq 130
	expect "$(</tmp/report)" = ''
}

detach_ends_it() {
	rust-slab detach vendor
	is_idle
	fails_with 'neither attached nor moved' rust-slab leaks vendor
}

sites_see_through_a_wrapper() {
	local sites
	rust-slab load "$WITH_LINES/leaky.ko"
	tell leaky channels events
	sites=$(rust-slab sites leaky)
	expect "$sites" '=~' "port_alloc$AT \[leaky\] +121.9 KiB +1300 +2300 +0 heap +leaky.c:$(line_of __GFP_NOFAIL)
 +< post_event$AT \[leaky\] +93.8 KiB +1000 +leaky.c:$(line_of '*event = port_alloc')
"
	expect "$sites" '=~' "< make_channels$AT \[leaky\] +28.1 KiB +300 "
	sites=$(unshare --mount sh -c 'umount --lazy /sys/kernel/debug && rust-slab sites leaky')
	expect "$sites" '=~' "port_alloc$AT \[leaky\] +121.9 KiB +1300 "
}

rmmod_names_every_leak() {
	local kind
	tell leaky pages vmalloc skb percpu account
	allow_splat 'rust_slab: leaky.*(unloaded|destroyed) with'
	rmmod leaky
	for kind in pages vmalloc skb percpu slab; do
		expect_log "objects \([0-9]+ bytes\) of $kind from leak_${kind/slab/account}$AT"
	done
	expect_log "^rust_slab: +1000 \(96000 bytes\) called by post_event$AT"
	# The lines outlast the module.
	expect "$(rust-slab sites leaky)" '=~' "leak_pages$AT ${REST}leaky.c:$(line_of 'LEAK(pages')"
	give_up leaky
	is_idle
}

heap_only_is_marked_as_partial() {
	rust-slab load --heap-only "$MODULES/leaky.ko"
	is_idle
	expect "$(rust-slab modules --interval 0.05)" '=~' 'leaky .* partial'
	fails_with 'leaky is not attached' rust-slab leaks leaky
	unloads_cleanly leaky
}

sweep_finds_a_leak_of_another_kind() {
	local report status=0
	allow_splat 'rust_slab: leaky.*unloaded with'
	report=$(rust-slab sweep --depth 3 "$MODULES/leaky.ko" -- sh -c 'echo unwind >/dev/leaky') || status=$?
	expect "$status" -eq 3
	expect "$report" '=~' "^with no failure: ok"
	expect "$report" '=~' "FAULTY\s+leaks 1 object \(4,096 bytes\) of vmalloc from unwind_badly"
	rust-slab detach
	eventually 20 has_no_heap leaky
}

a_kernel_that_cannot_attach_gives_its_reason() {
	insmod "$MODULES/patcher.ko" bulk=1
	trap 'rmmod patcher' EXIT
	fails_with 'cannot attach: .*live patch' rust-slab attach
	fails_with 'live patch.*--heap-only' rust-slab load "$MODULES/leaky.ko"
	rust-slab load --no-hooks "$MODULES/leaky.ko"
	expect_heap leaky since -eq 0
	unloads_cleanly leaky
}

echo +memory >"${CGROUP%/*}/cgroup.subtree_control"
mkdir "$CGROUP"
allow_splat 'Disabling lock debugging due to kernel taint'
insmod "$MODULES/vendor.ko"
exec {user}>/dev/vendor
check "a module that is in use, and not GPL-compatible, is attached" a_module_in_use_is_attached
check "leaks lists what was lost with its lines, and not what is held" the_scan_finds_what_was_lost
check "a profile has each live byte" a_profile_has_each_byte
check "Ctrl-C ends a scan" ctrl_c_ends_a_scan
check "detach ends it" detach_ends_it
exec {user}>&-
rmmod vendor
check "sites names the callers of a wrapper, with debugfs or without" sites_see_through_a_wrapper
check "after load, rmmod names a leak of every kind" rmmod_names_every_leak
check "--heap-only gives partial figures" heap_only_is_marked_as_partial
check "sweep finds an error path that leaks an area" sweep_finds_a_leak_of_another_kind
check "a kernel that cannot attach says why, and --no-hooks loads anyway" a_kernel_that_cannot_attach_gives_its_reason
rmdir "$CGROUP"
finish
