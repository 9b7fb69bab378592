#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# lockdep sees an object that is freed with its lock held. That turns it off for the boot.
# shellcheck source=selftests/lib/lib.sh
. ../lib/lib.sh

is_reported() {
	allow_splat 'WARNING: held lock freed'
	run_case moved_guards free_a_held_lock
	expect_log 'WARNING: held lock freed'
}

load moved_guards
check "freeing a held lock is reported" is_reported
finish
