# SPDX-License-Identifier: GPL-2.0
"""`make hunt`: runs `rust-slab check` on Debian's modules."""
