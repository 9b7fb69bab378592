// SPDX-License-Identifier: GPL-2.0

//! Tiers 1 and 2: each CPU's magazine, its active slab and partial list, and its remote batch.
//!
//! `cache.rs` has the data of one CPU, and `caches.rs` the set of them. There are three ways in:
//! `fast.rs` and `local.rs` for a CPU's own cache, and `claim.rs` for that of any CPU.
//!
//! Whoever holds a CPU cache must not sleep or take another one. It may take one node lock.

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
pub(crate) use fast::Magazines;
pub(crate) use snapshot::CpuSnapshot;
