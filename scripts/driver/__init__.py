# SPDX-License-Identifier: GPL-2.0
"""Checks a user's driver in a guest, for `make check`."""
