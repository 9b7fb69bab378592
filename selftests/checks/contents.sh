#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# A damaged link retires its slab; no contents of a live object cause a report.
# shellcheck source=selftests/lib/lib.sh
. ../lib/lib.sh
# shellcheck source=selftests/lib/reports.sh
. ../lib/reports.sh

run_misuse checks_contents
finish
