#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# rust_slab_compat.h moves the kmem_cache family, and nothing else.
# shellcheck source=selftests/lib/lib.sh
. ../lib/lib.sh

pr_fmt_is_left_alone() {
	run_case compat_client log_lines
	expect_log '^own prefix: a line$'
	expect_log '^a line with no prefix$'
}

run_cases compat_client
check "destroy hands the core kernel's cache back to SLUB" test ! -e /sys/kernel/slab/compat_theirs
check "a file keeps its own pr_fmt, or none" pr_fmt_is_left_alone
finish
