// SPDX-License-Identifier: GPL-2.0

//! The periodic work for all caches: the tick, which gives back unused memory once a second, and
//! the flush of remote batches. May sleep.

use crate::{
    cache::{
        background::{Background, FreeQueues},
        cpu::{Budgets, Cpus},
        Cache,
    },
    sys::{
        global::{Global, Installed, Loading},
        numa::Node,
        table::Reference,
        work::{Kind, WorkItem},
    },
};
use core::sync::atomic::{AtomicU32, AtomicUsize, Ordering::Relaxed};
use kernel::prelude::*;

const TICK_MS: u32 = 1000;

/// Grown magazines are halved once in this many ticks.
const TICKS_PER_HALVING: u32 = 16;

static TICK: Global<WorkItem> = Global::new();

/// The work items and the state that all caches share. It must outlive them.
pub(crate) struct Upkeep {
    tick: Installed<KBox<WorkItem>>,
    _background: Background,
    _budgets: Budgets,
}

impl Upkeep {
    /// Starts the tick. `Q` is for [`Background::start`].
    pub(crate) fn start<Q: FreeQueues>(loading: &Loading) -> Result<Self> {
        let _budgets = Budgets::install(loading)?;
        let _background = Background::start::<Q>(flush_remote_batches, loading)?;
        // Deferrable, so that it never wakes an idle machine.
        let work = WorkItem::new(tick, 0, Kind::Deferrable)?;
        let tick = TICK.install(KBox::new(work, GFP_KERNEL)?, loading);
        memory_nodes_changed();
        tick.queue(TICK_MS);
        Ok(Self {
            tick,
            _background,
            _budgets,
        })
    }
}

impl Drop for Upkeep {
    fn drop(&mut self) {
        // The tick queues itself through `TICK`, so it stops before that is cleared.
        self.tick.stop();
    }
}

/// Returns whether a node has gained its first memory, or lost its last, since the last call.
fn memory_nodes_changed() -> bool {
    static SEEN: AtomicUsize = AtomicUsize::new(0);
    let nodes = Node::all().filter(|node| node.has_memory()).count();
    SEEN.swap(nodes, Relaxed) != nodes
}

/// Samples each cache's demand, lets its unused memory decay, and has its reserve topped up.
fn tick(_: u32) {
    static TICKS: AtomicU32 = AtomicU32::new(0);
    let halve = TICKS.fetch_add(1, Relaxed) % TICKS_PER_HALVING == 0;
    let nodes_changed = memory_nodes_changed();
    for cache in Reference::<Cache>::all() {
        // A CPU looks for its home node only on a miss, and a busy magazine may never have one.
        if nodes_changed {
            cache.reaper().flush(Cpus::Housekeeping);
        }
        cache.demand();
        cache.reaper().decay(halve);
        cache.reserve.top_up_later(&cache.tiers);
    }
    if let Some(tick) = TICK.get() {
        tick.queue(TICK_MS);
    }
}

/// Returns every CPU's remote batch to its slabs, so that a batch that never fills does not keep
/// them in use.
fn flush_remote_batches(_: u32) {
    for cache in Reference::<Cache>::all() {
        cache.reaper().flush_remote_batches();
    }
}
