#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Instructions and memory are linear in the number of caches and of objects.
# shellcheck source=selftests/lib/lib.sh
. ../lib/lib.sh

run_cases scale_growth
finish
