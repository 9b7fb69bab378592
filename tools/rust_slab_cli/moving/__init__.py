# SPDX-License-Identifier: GPL-2.0
"""Puts a built module on rust_slab. binutils read and write its ELF, and kmod loads it."""
