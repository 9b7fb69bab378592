# SPDX-License-Identifier: GPL-2.0
"""Finds a kernel in Debian's package lists."""
