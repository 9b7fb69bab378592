#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# A free may come from a probe inside the scheduler, as it may on SLUB.
# shellcheck source=selftests/lib/lib.sh
. ../lib/lib.sh

load memory_beside_slub
check "a free under the scheduler's lock" run_case memory_beside_slub free_under_the_schedulers_lock
finish
