#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# A double free is reported once, counted and contained, with no debug option.
# shellcheck source=selftests/lib/lib.sh
. ../lib/lib.sh
# shellcheck source=selftests/lib/reports.sh
. ../lib/reports.sh

run_misuse checks_double_free
finish
