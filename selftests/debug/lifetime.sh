#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# The quarantine, injected failures, and destroy after deferred frees.
# shellcheck source=selftests/lib/lib.sh
. ../lib/lib.sh

run_cases debug_lifetime
finish
