#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Layout, tiers, shrinking, callbacks, bulk, RCU and size classes, through the C interface.
# shellcheck source=selftests/lib/lib.sh
. ../lib/lib.sh

run_cases core_layout
run_cases core_tiers
run_cases core_rivals
run_cases core_constructors
run_cases core_callbacks
run_cases core_bulk
run_cases core_rcu
run_cases core_classes
run_cases core_indirect
finish
