// SPDX-License-Identifier: GPL-2.0

//! Tiers 1 and 2: each CPU's magazine, its active slab and partial list, and its remote batch.

mod budget;
mod cache;
mod caches;
mod claim;
mod fast;
mod local;
mod snapshot;
mod status;

pub(crate) use budget::Budgets;
pub(crate) use caches::{CpuCaches, Cpus};
pub(crate) use snapshot::CpuSnapshot;
