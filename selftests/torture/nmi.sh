#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Calls from real NMIs.
# shellcheck source=selftests/lib/lib.sh
. ../lib/lib.sh

allow_splat 'rust_slab: victim: double free'
run_cases torture_nmi
finish
