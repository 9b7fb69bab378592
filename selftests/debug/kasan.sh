#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# KASAN sees overruns and use after free of our objects.
# shellcheck source=selftests/lib/lib.sh
. ../lib/lib.sh

allow_splat 'BUG: KASAN: .* in client_read|Disabling lock debugging'
run_cases debug_checkers
finish
