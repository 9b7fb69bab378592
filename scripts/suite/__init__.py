# SPDX-License-Identifier: GPL-2.0
"""Reads the test plan and counts results."""
