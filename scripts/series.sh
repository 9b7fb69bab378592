# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2034
# The kernel series that rust_slab is known to work on, newest first.
SUPPORTED_SERIES=(7.3 7.2)
