// SPDX-License-Identifier: GPL-2.0

//! Takes free memory back from the tiers, on request or because it lies unused. May sleep.
//!
//! Nothing here allocates, runs a client's code or waits for it, so all of it is safe in reclaim.
//!
//! Lock order: the cache's `reaping` mutex, then one CPU cache, then one node lock.

use super::{common::Counter, cpu::Cpus, node::NodeCache, tiers::Tiers};
use crate::{
    policy::magazine::MAX_BATCH,
    sys::{context, percpu::Cpu},
};
use kernel::sync::{Mutex, MutexGuard};

/// The sole right to reap a cache. Its holder must not wait for memory, since reclaim waits for it.
///
/// Free slots and empty slabs are on no list while a reaper has them. A second one would miss
/// them, and take the cache for one that has nothing to spare.
pub(super) struct Reaper<'a> {
    tiers: &'a Tiers,
    _reaping: MutexGuard<'a, ()>,
}

impl<'a> Reaper<'a> {
    /// Waits for `reaping`, the cache's mutex.
    pub(super) fn new(tiers: &'a Tiers, reaping: &'a Mutex<()>) -> Self {
        Self {
            tiers,
            _reaping: reaping.lock(),
        }
    }

    /// Returns every free slot to its slab: from `cpus`, the depots and the quarantine.
    pub(super) fn flush(&self, cpus: Cpus) {
        for cpu in Cpu::all().filter(|&cpu| cpus.include(cpu)) {
            self.flush_cpu(cpu);
        }
        for node in self.tiers.nodes.ordinary() {
            self.flush_depot(node);
        }
        self.empty_quarantine(0);
    }

    /// Hands all that one CPU holds to the node caches.
    pub(super) fn flush_cpu(&self, cpu: Cpu) {
        self.tiers
            .with_nodes(|nodes| self.tiers.cpus.flush(nodes, cpu));
    }

    /// Returns the slots in the depot of `node` to their slabs.
    fn flush_depot(&self, node: &NodeCache) {
        // A depot has fewer arrays than this, but CPUs may go on adding them.
        for _ in 0..=Cpu::count() {
            if !self.tiers.with_nodes(|nodes| nodes.flush_depot_array(node)) {
                break;
            }
        }
    }

    /// Returns the CPUs' remote batches to their slabs.
    pub(super) fn flush_remote_batches(&self) {
        for cpu in Cpu::all() {
            self.tiers
                .with_nodes(|nodes| self.tiers.cpus.flush_remote(nodes, cpu));
        }
    }

    /// Returns quarantined slots to their slabs, until `keep` are left.
    pub(super) fn empty_quarantine(&self, keep: usize) {
        let Some(debugger) = &self.tiers.common.debugger else {
            return;
        };
        // The loop is bounded, since clients may go on freeing.
        for _ in 0..debugger.quarantined() {
            let Some(slot) = debugger.release_beyond(keep) else {
                break;
            };
            self.tiers.with_nodes(|nodes| nodes.free_slot(slot));
        }
    }

    /// Releases up to `slabs` empty slabs of `node`, and returns how many pages those have.
    pub(super) fn release_empty(&self, node: &NodeCache, slabs: usize) -> usize {
        let (mut left, mut pages) = (slabs.min(node.empty_slabs()), 0);
        while left > 0 {
            let batch = left.min(MAX_BATCH);
            pages += self
                .tiers
                .with_nodes(|nodes| nodes.release_empty(node, batch));
            left -= batch;
            context::cond_resched();
        }
        pages
    }

    /// Releases all empty slabs but those of the reserve.
    pub(super) fn release_all_empty(&self) {
        for node in self.tiers.nodes.ordinary() {
            self.release_empty(node, usize::MAX);
        }
    }

    /// Releases the damaged slabs that nothing uses any more.
    pub(super) fn release_retired(&self) {
        for node in self.tiers.nodes.iter() {
            let slabs = self.tiers.with_nodes(|nodes| nodes.take_retired(node));
            if !slabs.is_empty() {
                self.tiers.source.discard_damaged(&self.tiers.common, slabs);
            }
        }
    }

    /// Releases what has not been used since the last tick. With `halve`, it also halves the
    /// magazines that have grown. The tick calls this once a second.
    pub(super) fn decay(&self, halve: bool) {
        let tiers = self.tiers;
        let before = tiers.source.pages();
        for cpu in Cpu::all() {
            tiers.with_nodes(|nodes| tiers.cpus.decay(nodes, cpu, halve));
        }
        let mut released = 0;
        for node in tiers.nodes.ordinary() {
            if tiers.with_nodes(|nodes| nodes.depot_is_idle(node)) {
                self.flush_depot(node);
            }
            let unused = tiers.with_nodes(|nodes| nodes.end_tick(node));
            released += self.release_empty(node, unused);
        }
        let freed = before.saturating_sub(tiers.source.pages());
        tiers
            .common
            .count(Counter::DecayedPages, released.max(freed));
    }
}
