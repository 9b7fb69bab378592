// SPDX-License-Identifier: GPL-2.0

//! What every tier of a cache needs: its geometry, settings, counters and debugging.

mod counters;
mod objects;
mod role;
mod state;
mod tunables;
mod zeroing;

pub(crate) use counters::{total_bytes, Counter, TOTAL_PAGES};
pub(crate) use role::Role;
pub(crate) use state::{is_watched, Common};
pub(crate) use tunables::{Tunable, Tunables, COLOUR, MAGAZINE_BUDGET, MAX_CPU_PARTIAL};
