# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2034
# What the tests of this group share.
# shellcheck source=selftests/lib/lib.sh
. ../lib/lib.sh

HEAPS=/sys/module/rust_slab/heaps
# The ways of owner.c.
KMALLOC=0 KVMALLOC=1 CACHE=2 MALLOC=3 NOFAIL=4 ACCOUNTED=5 COPIED=6 TAIL_CALL=7
# A size that only vmalloc can serve, and the block of pages that 20,000 bytes get.
HUGE=$((5 << 20)) BLOCK=32768
# With 64 KiB pages, kmalloc serves up to 512 MiB, in powers of two.
(($(page_size) < 65536)) || HUGE=$((4 << 20)) BLOCK=65536

# load_with OPTIONS [MODULE [PARAMETER...]]: a build of owner.c, with these options for its heap.
load_with() {
	local copy=/tmp/${2:-heaps_owner}.ko offset
	# Searching the file is slow under emulation, so it is done once.
	if [[ ! -e $copy ]]; then
		cp "$MODULES/${copy##*/}" "$copy"
		grep -aboF @@@@@@@@@@ "$copy" >"$copy.offset"
	fi
	IFS=: read -r offset _ <"$copy.offset"
	printf '%-80s' "$1" | dd of="$copy" seek="$offset" oflag=seek_bytes conv=notrunc status=none
	insmod "$copy" "${@:3}"
}

owner() { run_case heaps_owner "$@"; }

# expect_heap FILE OPERATOR VALUE [HEAP]
expect_heap() { expect "$(<"$HEAPS/${4:-heaps_owner}/$1")" "$2" "$3" || fail "in $1"; }

# sites [HEAP]
sites() { echo "$(<"/sys/kernel/debug/rust_slab/${1:-heaps_owner}:heap/sites")"; }

# expect_site REGEX [HEAP]: a whole line.
expect_site() { expect $'\n'"$(sites "${2:-}")"$'\n' '=~' $'\n'"$1"$'\n'; }

# The rest of a site's name, after its function.
IN_OWNER='[.a-z0-9]*\+0x[0-9a-f]+/0x[0-9a-f]+ \[heaps_owner\]'

# address_of SYMBOL [MODULE]: as the signed number that a step takes.
address_of() {
	local address
	read -r address _ < <(grep -m1 -E " $1${2:+\\s+\\[$2\\]}\$" /proc/kallsyms)
	echo $((16#$address))
}

CGROUP=/sys/fs/cgroup/heaps

# The task stays in a new memory cgroup until the check ends.
enter_cgroup() {
	echo +memory >"${CGROUP%/*}/cgroup.subtree_control"
	mkdir "$CGROUP"
	trap 'echo $BASHPID >"${CGROUP%/*}/cgroup.procs" && rmdir "$CGROUP"' EXIT
	echo "$BASHPID" >"$CGROUP/cgroup.procs"
}

TRACING=/sys/kernel/tracing
[[ -e $TRACING/enabled_functions ]] || mount -t tracefs none "$TRACING"

# The number of the hooks that are on, of two.
hooked() { grep -cE '^(free_large_kmalloc|ksize) ' "$TRACING/enabled_functions" || true; }

has_no_heap() { [[ ! -e $HEAPS/${1:-heaps_owner} ]]; }
