#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# The last of very many moved caches works as the first does.
# shellcheck source=selftests/heaps/heaps.bash
. ./heaps.bash

load heaps_unmoved
load heaps_many
check "each of 1100 caches serves its own objects" run_case heaps_many each_of_many_caches_serves_its_own
finish
