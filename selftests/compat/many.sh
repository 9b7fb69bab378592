#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# A moved cache is found from its handle however many there are.
# shellcheck source=selftests/lib/lib.sh
. ../lib/lib.sh

load compat_unmoved
load moved_caches
check "every cache of many is found" run_case moved_caches every_cache_of_many_is_found
finish
