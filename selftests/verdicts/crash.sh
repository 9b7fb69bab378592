#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# An oops is a fault, after which the check makes no more runs.
# shellcheck source=selftests/verdicts/verdicts.bash
. ./verdicts.bash

an_oops_is_named() {
	allow_splat 'BUG: kernel NULL pointer|Oops'
	echo 0 >/proc/sys/kernel/panic_on_oops
	stays_loaded suspect
	stays_loaded rust_slab
	judged 3 check 'path_crashes sound' --junit /tmp/result.xml
	says "BUG: kernel NULL pointer dereference.*in path_crashes at $(line_of path_crashes)"
	says "3 error paths not tried"
	expect "$(</tmp/result.xml)" '=~' 'line="[0-9]+"><failure type="crash"'
}

check "an oops in an error path is named with its line" an_oops_is_named
finish
