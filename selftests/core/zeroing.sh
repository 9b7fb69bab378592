#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# The plan runs this with each setting of init_on_alloc and init_on_free.
# shellcheck source=selftests/lib/lib.sh
. ../lib/lib.sh

run_cases core_zeroing
run_cases core_constructors
run_cases core_rcu
finish
