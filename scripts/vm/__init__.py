# SPDX-License-Identifier: GPL-2.0
"""Boots guests and judges what their kernels print."""
