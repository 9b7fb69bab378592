# SPDX-License-Identifier: GPL-2.0
"""Measures rust_slab beside SLUB. docs/benchmarks.md has the method."""
