# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2034
# What the tests of this group share.
# shellcheck source=selftests/lib/lib.sh
. ../lib/lib.sh

ATTACH=/sys/module/rust_slab/attach
PAGE=$(page_size)
# The module under test, and its folder.
CLIENT=attach_plain
OWN=/sys/module/rust_slab/owners/attach_plain

# The ways of ways.h, in its order.
declare -A WAY
ways=(kmalloc cache accounted bulk nolock rcu interrupt copy grown large pages folio exact pages_bulk
	movable vmalloc kvmalloc percpu dma devm skb page_pool core page)
for index in "${!ways[@]}"; do WAY[${ways[index]}]=$index; done

use_moved_client() { CLIENT=attach_moved OWN=/sys/module/rust_slab/heaps/attach_moved; }

client() { run_case "$CLIENT" "$@"; }

# With $CHECKS, it is moved and gets those debugging options.
load_client() {
	[[ -d /sys/module/attach_keeper ]] || load attach_keeper
	if [[ -n ${CHECKS:-} ]]; then
		rust-slab load --debug "$CHECKS" "$MODULES/$CLIENT.ko"
	else
		load "$CLIENT"
	fi
	client prepare
}

attach() { echo "${*:-*}" >"$ATTACH/start"; }
detach() { echo "${*:-*}" >"$ATTACH/stop"; }
scan() { echo "${*:-*}" >"$ATTACH/scan"; }

# own FILE: a figure of the client's.
own() { echo "$(<"$OWN/$1")"; }

# expect_own FILE OPERATOR VALUE
expect_own() { expect "$(<"$OWN/$1")" "$2" "$3" || fail "in $1"; }

# The columns of /proc/rust_slab_stacks.
BYTES=4 OBJECTS=5 AGE=6 LOST_BYTES=7 LOST=8

# total COLUMN [REGEX [OWNER]]: the sum over the stacks that match.
total() {
	awk -F '\t' -v column="$1" -v regex="${2:-}" -v owner="${3:-$CLIENT}" \
		'$1 == owner && $0 ~ regex { sum += $column } END { print sum + 0 }' /proc/rust_slab_stacks
}

stacks() { grep "^$CLIENT" /proc/rust_slab_stacks; }

# Every probe is off, and the ledger is gone.
is_idle() {
	expect "$(<"$ATTACH/since")" -eq 0
	expect "$(<"$ATTACH/own_bytes")" -eq 0
	expect "$(</proc/rust_slab_stacks)" = ''
}

allow_leaks() { allow_splat '(unloaded|destroyed) with [0-9]+ live objects'; }

# The memory stays lost, so this takes it out of sight, and lets rust_slab go.
give_up() {
	if [[ $OWN == */heaps/* ]]; then
		echo 1 >"$OWN/forget"
		eventually 20 test ! -e "$OWN"
		echo 1 >/sys/module/rust_slab/parameters/leak_for_good
	else
		detach "$CLIENT"
	fi
	is_idle
}

CGROUP=/sys/fs/cgroup/attach

# The task stays in a new memory cgroup until the check ends.
enter_cgroup() {
	echo +memory >"${CGROUP%/*}/cgroup.subtree_control"
	mkdir "$CGROUP"
	trap 'echo $BASHPID >"${CGROUP%/*}/cgroup.procs" && rmdir "$CGROUP"' EXIT
	echo "$BASHPID" >"$CGROUP/cgroup.procs"
}
