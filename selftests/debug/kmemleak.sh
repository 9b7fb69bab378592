#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# kmemleak finds leaked objects, and follows the pointers in live ones.
# shellcheck source=selftests/lib/lib.sh
. ../lib/lib.sh
# shellcheck source=selftests/lib/reports.sh
. ../lib/reports.sh

# The sizes are those in debug_checkers.c.
reported() { expect "$sizes" '=~' "\(size $1\)"; }
# Of its 16 copies. A stale pointer anywhere in the kernel may hide one or two.
mostly_reported() { expect "$(grep -c "(size $1)" <<<"$sizes")" -gt 8; }
not_reported() { [[ $sizes != *"(size $1)"* ]] || fail "$sizes"; }
nothing_else() { expect "$(grep -cvE 'size (328|16384|10000)\)' <<<"$sizes" || true)" -eq 0; }

load debug_checkers
allow_splat 'new suspected memory leaks'
run_case debug_checkers leak
sizes=$(find_leaks | grep -o '(size [0-9]*)')
check "a leaked object is found" reported 328
check "a leaked large allocation is found" mostly_reported 16384
check "memory that only a freed object points to is found" reported 10000
check "memory that only a live object points to is not reported" not_reported 9000
check "a NOLEAKTRACE object is not reported" not_reported 360
check "nothing else is reported" nothing_else
check "the leaked objects can still be freed" run_case debug_checkers mend_leaks
finish
