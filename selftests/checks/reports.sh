#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Reports are rate-limited and give no address away.
# shellcheck source=selftests/lib/lib.sh
. ../lib/lib.sh
# shellcheck source=selftests/lib/reports.sh
. ../lib/reports.sh

REPORT='rust_slab: victim: double free'

a_flood_is_cut_short() {
	expect "$(<"$PARAMETERS/report_burst")" -eq 10
	run_case checks_reports free_too_often 200
	expect "$(log_count "$REPORT")" -eq 10
}

# This waits for a time because the time is what it tests.
reports_resume() {
	nap 5
	run_case checks_reports free_too_often 1
	expect "$(log_count "$REPORT")" -eq 1
}

the_limit_can_be_lifted() {
	echo 0 >"$PARAMETERS/report_burst"
	run_case checks_reports free_too_often 12
	expect "$(log_count "$REPORT")" -eq 12
}

no_address_is_shown() {
	local restrict=/proc/sys/kernel/dmesg_restrict before
	before=$(<"$restrict")
	echo 0 >"$restrict"
	run_case checks_reports misuse_an_object_full_of_pointers
	echo "$before" >"$restrict"
	expect "$(log_count '\bffff[0-9a-f]{12}\b')" -eq 0
}

# scripts/tests/module/test_panic_on_error.py has the boot that does panic.
sound_use_does_not_panic() {
	echo 1 >"$PARAMETERS/panic_on_error"
	run_case checks_reports free_too_often 0
	echo 0 >"$PARAMETERS/panic_on_error"
}

load checks_reports
allow_splat 'rust_slab: victim: '
check "of 200 errors, all are counted and 10 are reported" a_flood_is_cut_short
check "reports resume after five seconds" reports_resume
check "report_burst=0 lifts the limit" the_limit_can_be_lifted
check "a log that anyone may read gets no raw address" no_address_is_shown
check "panic_on_error leaves a sound client alone" sound_use_does_not_panic
finish
