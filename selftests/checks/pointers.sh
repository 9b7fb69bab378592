#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Frees of interior pointers, of other caches' objects and of foreign memory are refused.
# shellcheck source=selftests/lib/lib.sh
. ../lib/lib.sh
# shellcheck source=selftests/lib/reports.sh
. ../lib/reports.sh

run_misuse checks_pointers
finish
