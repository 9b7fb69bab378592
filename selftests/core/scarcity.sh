#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# GFP flags and zones when pages run out.
# shellcheck source=selftests/lib/lib.sh
. ../lib/lib.sh

run_cases core_scarcity
finish
