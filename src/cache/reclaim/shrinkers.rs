// SPDX-License-Identifier: GPL-2.0

//! The two shrinkers. They run inside allocations, and may sleep.
//!
//! They never allocate, run a client's code, or wait for anything that does. What needs that is
//! handed to the cache's worker.

use super::workers::{self, count_reclaimed};
use crate::{
    cache::{
        common::{Role, TOTAL_PAGES},
        cpu::Cpus,
        Cache,
    },
    policy::ranking::Ranking,
    sys::{
        numa::Node,
        shrinker::{Pressure, Shrink},
        table::Reference,
    },
};
use core::sync::atomic::Ordering::Relaxed;
use kernel::prelude::*;

/// The pages that a mild pass gives back even if no zone is short, as when the kernel reclaims to
/// get a large block.
const LEAST_PAGES: usize = 128;

/// By how much a cache exceeds its demand.
#[derive(Default)]
struct Excess {
    /// The empty slabs on one node that it can do without.
    slabs: usize,
    /// Its spare capacity on all nodes.
    bytes: usize,
}

impl Excess {
    fn of(cache: &Cache, node: Node) -> Self {
        let empty = cache
            .node_cache(Role::Node(node))
            .map_or(0, |it| it.empty_slabs());
        if empty == 0 {
            return Self::default();
        }
        let slots = cache.slots();
        let spare = slots.saturating_sub(cache.demand().objects() as usize);
        // Convert slots to slabs by proportion, since not all slabs have the same number of slots.
        match spare.saturating_mul(cache.slabs()).checked_div(slots) {
            None | Some(0) => Self::default(),
            Some(slabs) => Self {
                slabs: slabs.min(empty),
                bytes: spare * cache.geometry().layout.stride,
            },
        }
    }
}

/// Takes empty slabs from the caches whose capacity most exceeds their demand.
pub(crate) struct Mild;

impl Shrink for Mild {
    const NAME: &'static CStr = c"rust_slab-mild";
    const PRESSURE: Pressure = Pressure::Mild;

    fn count(node: Node) -> usize {
        let mut pages = 0;
        for cache in Reference::<Cache>::all() {
            pages += Excess::of(&cache, node).slabs << cache.geometry().preferred.order;
        }
        // The kernel scans half of the count in a pass. That should be no more than the node lacks.
        pages.min(2 * node.shortfall().max(LEAST_PAGES))
    }

    fn scan(node: Node, pages: usize) -> usize {
        let mut ranking = Ranking::default();
        for cache in Reference::<Cache>::all() {
            ranking.offer(cache.geometry().id, Excess::of(&cache, node).bytes as u64);
        }
        let mut freed = 0;
        for cache in ranking.best_first().filter_map(Reference::<Cache>::to) {
            if freed >= pages {
                break;
            }
            let Some(node_cache) = cache.node_cache(Role::Node(node)) else {
                continue;
            };
            let wanted = ((pages - freed - 1) >> cache.geometry().preferred.order) + 1;
            let slabs = wanted.min(Excess::of(&cache, node).slabs);
            let reaper = cache.reaper();
            freed += count_reclaimed(&cache, || reaper.release_empty(node_cache, slabs));
        }
        freed
    }
}

/// Takes all free memory from every cache, and asks the clients to free or move objects.
pub(super) struct Hard;

impl Shrink for Hard {
    const NAME: &'static CStr = c"rust_slab-hard";
    const PRESSURE: Pressure = Pressure::Hard;

    /// Returns an upper bound that costs nothing to find, since the kernel asks on every pass of
    /// reclaim.
    fn count(_: Node) -> usize {
        TOTAL_PAGES.load(Relaxed)
    }

    fn scan(node: Node, _: usize) -> usize {
        let (mut freed, mut fragmented) = (0, Ranking::default());
        for cache in Reference::<Cache>::all() {
            let Some(node_cache) = cache
                .node_cache(Role::Node(node))
                .filter(|it| it.slabs() > 0)
            else {
                continue;
            };
            let reaper = cache.reaper();
            freed += count_reclaimed(&cache, || {
                reaper.flush(Cpus::All);
                reaper.release_empty(node_cache, usize::MAX)
            });
            drop(reaper);
            if cache.callbacks().can_reclaim() {
                workers::ask_to_reclaim(&cache);
            }
            if cache.callbacks().can_move() {
                let sparse_pages =
                    node_cache.holes().sparse_slabs << cache.geometry().preferred.order;
                fragmented.offer(
                    cache.geometry().id,
                    cache.demand().obstruction(sparse_pages),
                );
            }
        }
        for cache in fragmented.best_first().filter_map(Reference::<Cache>::to) {
            workers::ask_to_defrag(&cache);
        }
        freed
    }
}
