# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2034
# The kernel series that rust_slab is known to work on, newest first.
SUPPORTED_SERIES=(7.3 7.2 7.1 7.0)

series_of() { sed -E 's/^([0-9]+\.[0-9]+).*/\1/' <<<"$1"; }

is_supported() { [[ " ${SUPPORTED_SERIES[*]} " == *" $(series_of "$1") "* ]]; }
is_too_old() { ! printf '%s\n' "${SUPPORTED_SERIES[-1]}" "$(series_of "$1")" | sort --check=quiet -V; }
supported_range() { echo "rust_slab supports Linux ${SUPPORTED_SERIES[-1]} to ${SUPPORTED_SERIES[0]}"; }
