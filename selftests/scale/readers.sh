#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# No reader keeps interrupts off for longer than a batch, however large the cache.
# shellcheck source=selftests/lib/lib.sh
. ../lib/lib.sh

run_cases scale_readers
finish
