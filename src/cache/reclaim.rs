// SPDX-License-Identifier: GPL-2.0

//! The two shrinkers, the OOM notifier, and draining dead CPUs.
//!
//! These run inside reclaim or hotplug, and may sleep. They never allocate, run an owner's code, or
//! wait for anything that does. What needs that is handed to the cache's worker.

use super::{stats::TOTAL_PAGES, worker::Chore, Cache, Counter};
use crate::{
    policy::{demand::Demand, ranking::Ranking, reprieve::Reprieves},
    sys::{
        context,
        hotplug::{CpuWatch, CpuWatcher},
        numa::Node,
        oom::OomWatcher,
        percpu::Cpu,
        shrinker::{Pressure, Shrink, Shrinker},
        table::Visit,
    },
};
use core::sync::atomic::Ordering::Relaxed;
use kernel::prelude::*;

/// The registrations.
pub(crate) struct Reclaimers {
    _mild: Shrinker,
    _hard: Shrinker,
    _cpus: CpuWatch,
}

impl Reclaimers {
    pub(crate) fn register() -> Result<Self> {
        Ok(Self {
            _mild: Shrinker::new::<Mild>()?,
            _hard: Shrinker::new::<Hard>()?,
            _cpus: CpuWatch::new::<Self>()?,
        })
    }
}

impl CpuWatcher for Reclaimers {
    fn cpu_is_dead(cpu: Cpu) {
        Visit::<Cache>::all().for_each(|cache| cache.trimmer().flush_cpu(cpu));
    }
}

/// A pass of reclaim that frees a few pages ends at that priority. If the node is then still under
/// its watermark and has no page cache, the kernel gives up without ever having called [`Hard`].
impl OomWatcher for Reclaimers {
    fn out_of_memory() -> usize {
        static REPRIEVES: Reprieves = Reprieves::new();
        let nodes = Node::all().filter(|node| node.has_memory());
        let freed = nodes.map(|node| Hard::scan(node, usize::MAX)).sum();
        if REPRIEVES.grant(freed, context::now_ms()) {
            freed
        } else {
            0
        }
    }
}

impl Cache {
    /// The estimate of this cache's traffic, brought up to date.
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

    /// The empty slabs on `node` that exceed the demand, and the bytes by which capacity does.
    fn surplus(&self, node: Node) -> (usize, usize) {
        let empty = self.pool(node.index()).map_or(0, |pool| pool.empty_slabs());
        if empty == 0 {
            return (0, 0);
        }
        let (slots, demand) = (self.slots(), self.demand().objects() as usize);
        let spare = slots.saturating_sub(demand);
        // In proportion, since the slabs need not all have the same number of slots.
        let slabs = (spare.saturating_mul(self.slabs()))
            .checked_div(slots)
            .unwrap_or(0)
            .min(empty);
        (
            slabs,
            if slabs > 0 {
                spare * self.geometry.layout.stride
            } else {
                0
            },
        )
    }

    /// Counts and returns the pages that `reclaim` frees, by whichever way.
    pub(super) fn reclaiming(&self, reclaim: impl FnOnce() -> usize) -> usize {
        let before = self.pages();
        let pages = reclaim().max(before.saturating_sub(self.pages()));
        self.count(Counter::ReclaimedPages, pages);
        pages
    }
}

/// Takes empty slabs from the caches whose capacity most exceeds their demand.
pub(crate) struct Mild;

impl Shrink for Mild {
    const NAME: &'static CStr = c"rust_slab-mild";
    const PRESSURE: Pressure = Pressure::Mild;

    fn count(node: Node) -> usize {
        Visit::<Cache>::all()
            .map(|cache| cache.surplus(node).0 << cache.geometry.preferred.order)
            .sum()
    }

    fn scan(node: Node, pages: usize) -> usize {
        let mut ranking = Ranking::default();
        for cache in Visit::<Cache>::all() {
            ranking.offer(cache.geometry.id, cache.surplus(node).1 as u64);
        }
        let mut freed = 0;
        for cache in ranking.best_first().filter_map(Visit::<Cache>::to) {
            let Some(pool) = cache.pool(node.index()).filter(|_| freed < pages) else {
                break;
            };
            let slabs = (((pages - freed - 1) >> cache.geometry.preferred.order) + 1)
                .min(cache.surplus(node).0);
            let trimmer = cache.trimmer();
            freed += cache.reclaiming(|| trimmer.release_empty(pool, slabs));
        }
        freed
    }
}

/// Takes all that can be had, and asks the owners for more.
struct Hard;

impl Shrink for Hard {
    const NAME: &'static CStr = c"rust_slab-hard";
    const PRESSURE: Pressure = Pressure::Hard;

    /// This is asked on every pass of reclaim, so it is an upper bound that costs nothing.
    fn count(_: Node) -> usize {
        TOTAL_PAGES.load(Relaxed)
    }

    fn scan(node: Node, _: usize) -> usize {
        let (mut freed, mut obstructing) = (0, Ranking::default());
        for cache in Visit::<Cache>::all() {
            let Some(pool) = cache.pool(node.index()).filter(|pool| pool.slabs() > 0) else {
                continue;
            };
            let trimmer = cache.trimmer();
            freed += cache.reclaiming(|| {
                trimmer.flush();
                trimmer.release_empty(pool, usize::MAX)
            });
            drop(trimmer);
            if cache.callbacks.can_reclaim() {
                cache.worker.ask(Chore::Reclaim);
            }
            if cache.callbacks.can_move() {
                let sparse_pages = pool.holes().sparse_slabs << cache.geometry.preferred.order;
                obstructing.offer(cache.geometry.id, cache.demand().obstruction(sparse_pages));
            }
        }
        for cache in obstructing.best_first().filter_map(Visit::<Cache>::to) {
            cache.worker.ask(Chore::Defrag);
        }
        freed
    }
}
