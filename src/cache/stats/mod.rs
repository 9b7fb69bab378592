// SPDX-License-Identifier: GPL-2.0

//! What observers can learn about a cache.

mod inspect;
mod totals;
pub(super) mod unused;
