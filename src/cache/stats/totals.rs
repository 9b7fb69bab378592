// SPDX-License-Identifier: GPL-2.0

//! Figures that come from counters, and disturb nothing. Any context, unless noted.

use crate::{
    cache::{
        common::{Counter, Role},
        node::NodeCache,
        Cache,
    },
    policy::demand::Demand,
    sys::{context, page::MACHINE, percpu::Cpu},
};

impl Cache {
    /// Returns one CPU's count of an event.
    pub(crate) fn counted_on(&self, cpu: Cpu, counter: Counter) -> usize {
        match counter {
            Counter::AllocFastpath => self.tiers.cpus.hits(cpu).0,
            Counter::FreeFastpath => self.tiers.cpus.hits(cpu).1,
            _ => self.common().counters.read(cpu, counter as usize),
        }
    }

    /// Returns the sum of some counters over all CPUs. It wraps.
    pub(crate) fn counted(&self, counters: &[Counter]) -> usize {
        let mut sum = 0usize;
        for cpu in Cpu::all() {
            for &counter in counters {
                sum = sum.wrapping_add(self.counted_on(cpu, counter));
            }
        }
        sum
    }

    fn allocations(&self) -> usize {
        let in_slabs = self.counted(&[Counter::AllocFastpath, Counter::AllocSlowpath]);
        in_slabs.wrapping_add(self.guarded_counts().0)
    }

    /// Returns the number of frees that have been finished.
    pub(crate) fn frees(&self) -> usize {
        let in_slabs = self.counted(&[Counter::FreeFastpath, Counter::FreeSlowpath]);
        in_slabs.wrapping_add(self.guarded_counts().1)
    }

    /// Returns the allocations and the finished frees of guarded objects, which lie in no slab.
    fn guarded_counts(&self) -> (usize, usize) {
        self.common().lone.as_ref().map_or((0, 0), |it| it.counts())
    }

    /// Returns the number of guarded objects whose free is not finished.
    pub(crate) fn guarded_objects(&self) -> usize {
        let (allocations, frees) = self.guarded_counts();
        allocations.saturating_sub(frees)
    }

    /// Returns the number of objects that clients hold. Calls that are under way can make it too
    /// high.
    pub(crate) fn live_objects(&self) -> usize {
        // Read the frees first. An object that is allocated and freed meanwhile then cannot make
        // the difference negative.
        let frees = self.frees();
        self.allocations()
            .saturating_sub(frees)
            .min(self.slots() + self.guarded_objects())
    }

    /// Returns whether clients hold fewer than `count` objects. Calls that are under way can make
    /// it wrongly true, but not wrongly false.
    pub(crate) fn live_objects_below(&self, count: usize) -> bool {
        let allocations = self.allocations();
        allocations.saturating_sub(self.frees()) < count
    }

    /// Returns its node caches: one for each node, then the reserve, then the emergency slabs.
    pub(crate) fn node_caches(&self) -> impl Iterator<Item = &NodeCache> + Clone {
        self.tiers.nodes.iter()
    }

    /// Returns the node cache with this role.
    pub(crate) fn node_cache(&self, role: Role) -> Option<&NodeCache> {
        self.tiers.nodes.of(role)
    }

    /// Returns the number of slots in all slabs, without those that are pending release.
    pub(crate) fn slots(&self) -> usize {
        self.node_caches()
            .map(|node| node.slots(self.geometry()))
            .sum()
    }

    /// Returns the number of slabs, without those that are pending release.
    pub(crate) fn slabs(&self) -> usize {
        self.node_caches().map(NodeCache::slabs).sum()
    }

    /// Returns the pages of all slabs, with those that are pending release.
    pub(crate) fn pages(&self) -> usize {
        self.tiers.source.pages()
    }

    /// Returns [`Self::pages`] in bytes.
    pub(crate) fn bytes(&self) -> usize {
        self.pages() * MACHINE.page_size
    }

    /// Returns the estimate of this cache's traffic, brought up to date. Needs `may_lock`.
    pub(crate) fn demand(&self) -> Demand {
        let now = context::now_ms();
        let known = *self.demand.lock();
        if !known.is_due(now) {
            return known;
        }
        let (allocations, live) = (self.allocations() as u64, self.live_objects() as u64);
        let mut demand = self.demand.lock();
        demand.sample(now, allocations, live);
        *demand
    }
}
