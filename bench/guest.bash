# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# What the jobs that are scripts share: attaching, and measures that do not rely on rust_slab.

ATTACH=/sys/module/rust_slab/attach
OWNERS=/sys/module/rust_slab/owners
# Lazy RCU callbacks wait for ten seconds. Idle time costs nothing under -icount.
SETTLE_SECONDS=11
# Two readings of the kernel's memory agree if they differ by no more than this.
SETTLED_BYTES=8192

exec {silent_pipe}<> <(:)

die() { echo "error: $*" >&2 && exit 1; }
nap() { read -rt "$1" -u "$silent_pipe" _ || true; }

attach() { echo "$1" >$ATTACH/start; }
detach() { echo '*' >$ATTACH/stop; }

is_attached() {
	local since
	read -r since <$ATTACH/since
	((since))
}

# Sets REPLY to the time that the first CPU has not been idle. The kernel adds to it at a task switch.
read_busy_ns() {
	local fields
	nap 0.001
	while read -ra fields; do
		[[ ${fields[0]} != cpu0 ]] || REPLY=${fields[7]}
	done </proc/schedstat
}

# Leaves no page or object waiting on a CPU, and brings the kernel's counters up to date.
drain() {
	local file
	for file in /sys/kernel/slab/*; do
		[[ -L $file ]] || echo 1 >"$file/shrink"
	done
	# Compaction begins by putting each CPU's new pages on the LRU lists.
	echo 1 >/proc/sys/vm/compact_memory
	echo 1 >/proc/sys/vm/stat_refresh
}

# Sets USED to the bytes that are neither free nor page cache nor a task's, and FREE_SLOTS to the
# part of them that is unused in slabs. The shell reads the files, since a new process would count.
read_kernel_memory() {
	local zones slabs
	read -rd '' zones </proc/zoneinfo || true
	read -rd '' slabs </proc/slabinfo || true
	# shellcheck disable=SC2016
	awk '$1 == "managed" { pages += $2 }
	$1 == "nr_free_pages" || $1 == "count:" || $1 ~ /^nr_zone_((in)?active_|unevictable)/ { pages -= $2 }
	$8 == "tunables" { slots += ($3 - $2) * $4 }
	END { printf "%.0f %.0f\n", pages * 4096, slots }' <<<"$zones"$'\n'"$slabs" >/tmp/kernel-memory
	# shellcheck disable=SC2034
	read -r USED FREE_SLOTS </tmp/kernel-memory
}

# Waits until the kernel's memory stays the same. Sets what read_kernel_memory does.
settle() {
	local last=0 tries
	for ((tries = 0; tries < 30; tries++)); do
		nap $SETTLE_SECONDS
		drain
		read_kernel_memory
		((USED - last > SETTLED_BYTES || last - USED > SETTLED_BYTES)) || return 0
		last=$USED
	done
	die "the kernel's memory does not settle"
}

# wait_until COMMAND...
wait_until() {
	local tries
	for ((tries = 0; tries < 600; tries++)); do
		! "$@" 2>/dev/null || return 0
		nap 1
	done
	"$@"
}

# add_heaps COUNT [PARAMETER...]: each load of this module leaves a heap behind.
add_heaps() {
	local made
	for ((made = 0; made < $1; made++)); do
		insmod "$MODULES/rust_slab_bench_idle.ko" "${@:2}"
		rmmod rust_slab_bench_idle
	done
}

remove_heaps() {
	local heap
	for heap in /sys/module/rust_slab/heaps/rust_slab_bench_idle*; do
		echo 0 >"$heap/keep"
	done
	for heap in /sys/module/rust_slab/heaps/rust_slab_bench_idle*; do
		wait_until test ! -e "$heap"
	done
}
