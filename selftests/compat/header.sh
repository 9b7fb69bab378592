#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# rust_slab_compat.h moves the kmem_cache family, and leaves kmalloc alone.
# shellcheck source=selftests/lib/lib.sh
. ../lib/lib.sh

pr_fmt_is_left_alone() {
	run_case compat_client log_lines
	expect_log '^own prefix: a line$'
	expect_log '^a line with no prefix$'
}

imports() {
	readelf -sW "$MODULES/$1"_{caches,cgroups,frees,guards}.ko | awk '$7 == "UND" && $8 { print $8 }'
}

# So objcopy --redefine-syms gives a built module what the header would have.
the_header_only_renames_symbols() {
	imports slub |
		awk 'NR == FNR { if ($2 == "redefine_extname") new[$3] = $4; next }
			{ print $1 in new ? new[$1] : $1 }' <(sed '/^#ifndef RUST_SLAB_CACHES_ONLY/,/^#endif/d' ../../include/rust_slab_heap.h) - |
		sort >/tmp/renamed
	grep -qx rust_slab_moved_kfree /tmp/renamed
	imports moved | sort | diff /tmp/renamed -
}

load compat_unmoved
run_cases compat_client
check "destroy hands the core kernel's cache back to SLUB" test ! -e /sys/kernel/slab/compat_theirs
check "the module has a heap, and the hooks" expect "$(</sys/module/rust_slab/heaps/compat_client/hooks)" -eq 1
check "a file keeps its own pr_fmt, or none" pr_fmt_is_left_alone
check "the header only renames symbols" the_header_only_renames_symbols
allow_splat 'rust_slab: compat_mistakes: .*, caller '
run_cases compat_mistakes
finish
