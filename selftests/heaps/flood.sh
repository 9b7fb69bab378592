#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Tasks that loop on kfree_rcu() get no task killed.
# shellcheck source=selftests/heaps/heaps.bash
. ./heaps.bash

load heaps_flood
check "what waits is shown" run_case heaps_flood what_waits_is_shown
check "every CPU may loop on kfree_rcu" run_case heaps_flood flood 4
# With so many emulated CPUs, a reader would hold up the others for longer than RCU allows.
[[ $MACHINE == crowd ]] ||
	check "reclaim waits for a slow reader" run_case heaps_flood reclaim_waits_for_a_slow_reader
finish
