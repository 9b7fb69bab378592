#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Red zones, poison and validation.
# shellcheck source=selftests/lib/lib.sh
. ../lib/lib.sh
# shellcheck source=selftests/lib/reports.sh
. ../lib/reports.sh

load rust_slab report_burst=0 'debug=ZP,kmalloc-*'
run_misuse debug_guards
finish
