#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Tasks, softirqs and hardirqs, alone and trading objects.
# shellcheck source=selftests/lib/lib.sh
. ../lib/lib.sh

run_cases core_contexts
finish
