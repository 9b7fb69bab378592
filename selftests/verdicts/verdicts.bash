# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# What the tests of `rust-slab check` source, in place of lib.sh.
# shellcheck source=selftests/modules/moved.bash
. ../modules/moved.bash

SUSPECT=$MODULES/suspect.ko
SYMBOLS=--symbols=$BUILD/selftests/verdicts

# ends_with STATUS ARGUMENT...: runs rust-slab, and leaves all that it said in $said.
ends_with() {
	local status=0
	said=$(rust-slab "${@:2}" 2>&1) || status=$?
	expect "$status" -eq "$1" || fail "$said"
}

# judged STATUS check|sweep 'DEED...' [OPTION...]: each deed is done even if one before it fails.
judged() {
	# shellcheck disable=SC2016
	ends_with "$1" "$2" "$SYMBOLS" "${@:4}" "$SUSPECT" -- \
		sh -c 'for deed in $0; do echo $deed >/proc/suspect || bad=1; done; exit $bad' "$3"
}

says() { expect "$said" '=~' "$1"; }

# line_of COMMENT [FILE]: a regular expression for the file and the line that has this comment.
line_of() {
	local file=${2:-suspect.c} found
	found=$(grep -nF "/* $1 */" "$file")
	echo "[^ ]*/$file:${found%%:*}\b"
}

# Gives up the heaps that have leaked, so that rust_slab can be unloaded.
give_up_all() {
	local heap
	allow_splat 'rust_slab: .*(destroyed|unloaded) with'
	for heap in "$HEAPS"/*; do
		[[ ! -e $heap ]] || give_up "${heap##*/}"
	done
}
