#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Calls from a breakpoint inside the allocator.
# shellcheck source=selftests/lib/lib.sh
. ../lib/lib.sh

load torture_nmi
check "a breakpoint may call in under our locks" \
	run_case torture_nmi a_breakpoint_may_call_in_under_our_locks
finish
