// SPDX-License-Identifier: GPL-2.0

//! Looking at the slabs on a node cache's lists. May sleep.
//!
//! A walk drops the node lock after each batch, so that interrupts are never off for long. What it
//! finds is exact while nobody uses the cache.

use super::{access::NodeAccess, cache::NodeCache};
use crate::{
    policy::{fullness::Fullness, magazine::MAX_BATCH},
    slab::{FreeList, PartialLists, SlabView, SlotView},
    sys::context,
};

/// How many of a slab's slots are not on its free lists.
#[derive(Clone, Copy)]
pub(crate) struct Fill {
    pub(crate) used: u16,
    pub(crate) slots: u16,
}

impl Fill {
    /// Counts the used slots of `slab`. `free_elsewhere` is the number of free slots that a CPU has
    /// taken off the slab's own list.
    pub(crate) fn of(slab: SlabView<'_>, free_elsewhere: usize) -> Self {
        let used = slab.slots().saturating_sub(slab.free() + free_elsewhere);
        Self {
            used: used as u16,
            slots: slab.slots() as u16,
        }
    }
}

/// What is on one node cache's lists.
#[derive(Default)]
pub(crate) struct NodeSnapshot {
    pub(crate) partial: usize,
    pub(crate) empty: usize,
    pub(crate) retired: usize,
    /// The free slots in all of these slabs and in the depot. This field and those after it are
    /// filled in only by a walk.
    pub(crate) free: usize,
    pub(crate) used_in_partial: usize,
    /// The number of partial slabs for each sixteenth of fullness, the emptiest first.
    pub(crate) histogram: [usize; 16],
}

impl NodeSnapshot {
    fn add(&mut self, slab: SlabView<'_>, is_partial: bool) {
        let used = usize::from(Fill::of(slab, 0).used);
        self.free += slab.slots() - used;
        if is_partial {
            self.used_in_partial += used;
            let sixteenths = (used * 16).checked_div(slab.slots()).unwrap_or(0);
            if let Some(bin) = self.histogram.get_mut(sixteenths) {
                *bin += 1;
            }
        }
    }
}

impl NodeAccess<'_> {
    /// Walks the lists from `first` on, calling `step` until it returns false. The node lock is
    /// dropped after every `batch` calls.
    fn walk(
        &mut self,
        node: &NodeCache,
        first: Fullness,
        batch: usize,
        mut step: impl FnMut(&mut PartialLists) -> bool,
    ) {
        let _walking = self.caches.walking.lock();
        let mut first = Some(first);
        let mut more = true;
        while more {
            self.locked_uncounted(node, |stock| {
                if let Some(first) = first.take() {
                    stock.lists.start_walk(first);
                }
                for _ in 0..batch {
                    more = step(&mut stock.lists);
                    if !more {
                        break;
                    }
                }
            });
            context::cond_resched();
        }
    }

    /// Returns how many slabs have one batch of slots between them, but at least one.
    fn slabs_per_batch(&self) -> usize {
        let slots = self.common.geometry.preferred.packing.slots;
        MAX_BATCH.checked_div(slots).unwrap_or(0).max(1)
    }

    /// Counts the slabs on the lists and, with `walk`, their free slots.
    pub(crate) fn snapshot(&mut self, node: &NodeCache, walk: bool) -> NodeSnapshot {
        let mut snapshot = self.locked_uncounted(node, |stock| NodeSnapshot {
            partial: stock.lists.partial_len(),
            empty: stock.lists.len(Fullness::Empty),
            retired: stock.lists.retired_len(),
            ..NodeSnapshot::default()
        });
        if walk {
            snapshot.free = node.depot_len();
            self.walk(node, Fullness::NearlyFull, MAX_BATCH / 2, |lists| {
                let Some((slab, is_partial)) = lists.walk() else {
                    return false;
                };
                snapshot.add(slab, is_partial);
                true
            });
        }
        snapshot
    }

    /// Calls `visit`, under the node lock, for each slot of each slab that is on a list.
    pub(crate) fn for_each_slot(&mut self, node: &NodeCache, mut visit: impl FnMut(SlotView<'_>)) {
        let geometry = &self.common.geometry;
        self.walk(node, Fullness::Full, self.slabs_per_batch(), |lists| {
            let Some((slab, _)) = lists.walk() else {
                return false;
            };
            for slot in slab.each_slot(geometry) {
                visit(slot);
            }
            true
        });
    }

    /// Checks every link of every free list, and reports and retires the damaged slabs.
    pub(crate) fn verify_free_lists(&mut self, node: &NodeCache) {
        let common = self.common;
        self.walk(
            node,
            Fullness::NearlyFull,
            self.slabs_per_batch(),
            |lists| {
                let Some(slab) = lists.take_walked() else {
                    return false;
                };
                let list = FreeList::of(slab).verified(&common.geometry);
                match list.and_then(|list| list.into_slab(&common.geometry)) {
                    Ok(slab) => lists.insert(slab),
                    Err(damaged) => {
                        common.report_damage(&damaged);
                        lists.retire(damaged);
                    }
                }
                true
            },
        );
    }
}
