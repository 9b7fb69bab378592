// SPDX-License-Identifier: GPL-2.0

//! Taking slots and slabs from the node caches, and handing slabs to them. Needs `may_lock`.

use super::{
    cache::{NodeCache, NodeCaches},
    stock::Stock,
};
use crate::{
    cache::common::{Common, Counter, Role},
    policy::{
        flags::Flags,
        fullness::Fullness,
        magazine::{MAX_BATCH, SLABS_PER_LOCK, SLABS_PER_REFILL},
    },
    slab::{Damaged, FreeList, Magazine, PartialLists, Slab, SlabList, SlabView, Slot},
    sys::lock::IrqGuard,
};
use core::iter;
use kernel::prelude::*;

/// The means by which one call into the allocator takes the node locks of a cache.
///
/// A node lock is held only while this is mutably borrowed. So code that would take two of them,
/// or discard the surplus under one, does not compile.
pub(crate) struct NodeAccess<'a> {
    pub(crate) common: &'a Common,
    pub(crate) caches: &'a NodeCaches,
    /// Empty slabs that their node caches no longer want or count.
    surplus: SlabList,
}

impl<'a> NodeAccess<'a> {
    /// Starts a call's use of the node caches. The caller must end it with [`Self::into_surplus`],
    /// or slabs leak.
    #[inline]
    pub(crate) fn new(common: &'a Common, caches: &'a NodeCaches) -> Self {
        Self {
            common,
            caches,
            surplus: SlabList::default(),
        }
    }

    /// Ends the access, and returns the empty slabs that the caller must discard.
    #[inline]
    #[must_use]
    pub(crate) fn into_surplus(self) -> SlabList {
        self.surplus
    }

    /// Runs `work` under the node lock.
    #[inline]
    pub(super) fn locked<R>(&mut self, node: &NodeCache, work: impl FnOnce(&mut Stock) -> R) -> R {
        self.common.count(Counter::NodeLocks, 1);
        self.locked_uncounted(node, work)
    }

    /// Like [`Self::locked`], but not counted in `node_locks`, which leaves out upkeep and readers.
    #[inline]
    pub(super) fn locked_uncounted<R>(
        &mut self,
        node: &NodeCache,
        work: impl FnOnce(&mut Stock) -> R,
    ) -> R {
        let mut stock = node.stock.lock();
        let result = work(&mut stock);
        self.unlock(node, stock);
        result
    }

    /// Ends a hold of the node lock. Then moves the empty slabs that `node` is not to keep to the
    /// surplus.
    #[inline(never)]
    fn unlock(&mut self, node: &NodeCache, mut stock: IrqGuard<'_, Stock>) {
        let empty = stock.lists.len(Fullness::Empty);
        // Give up at most one batch in each call. After a setting was lowered there may be very many.
        let floor = empty.saturating_sub(MAX_BATCH);
        let surplus = match node.role {
            _ if empty == 0 => stock.retention.surplus(0, 0),
            Role::Node(_) => {
                let floor = floor.max(self.common.least_empty_slabs());
                stock.retention.surplus(empty, floor)
            }
            Role::Reserve => empty.saturating_sub(floor.max(self.common.reserve_slabs())),
            Role::Emergency => empty,
        };
        node.publish(&stock);
        drop(stock);
        if surplus > 0 {
            self.give_up(node, surplus, empty - surplus);
        }
    }

    /// Moves up to `count` empty slabs to the surplus, and returns how many pages those have. It
    /// takes the node lock anew for every few of them, and leaves `keep` whatever others take meanwhile.
    fn give_up(&mut self, node: &NodeCache, count: usize, keep: usize) -> usize {
        let (mut left, mut pages) = (count, 0);
        while left > 0 {
            let few = left.min(SLABS_PER_LOCK);
            let mut stock = node.stock.lock();
            let spare = stock.lists.len(Fullness::Empty).saturating_sub(keep);
            for slab in iter::from_fn(|| stock.lists.take_empty()).take(few.min(spare)) {
                pages += slab.view().shape(&self.common.geometry).pages();
                node.count_slab(self.common.is_fallback(slab.view()), -1);
                self.surplus.push(slab);
            }
            node.publish(&stock);
            left -= few;
        }
        pages
    }

    /// Counts a slab that has just come from the source. The caller keeps it, frozen.
    pub(crate) fn count_new_slab(&mut self, slab: SlabView<'_>) {
        let Some(node) = self.caches.get(slab.node_cache()) else {
            return;
        };
        node.count_slab(self.common.is_fallback(slab), 1);
        // Empty slabs stay charged to a cgroup, so a cache with `ACCOUNT` never learns to keep
        // more.
        if node.released_lately() && !self.common.has(Flags::ACCOUNT) {
            self.locked(node, |stock| stock.retention.grew());
        }
    }

    /// Serves a CPU that needs slots. It moves up to `wanted` from the depot to `magazine`, or if that
    /// is empty, adds slabs with about `from_slabs` to `partial`. Returns how many came from the depot.
    #[inline]
    pub(crate) fn refill(
        &mut self,
        node: &NodeCache,
        (wanted, from_slabs): (usize, usize),
        magazine: &mut Magazine,
        partial: &mut SlabList,
    ) -> usize {
        let (mut from_depot, mut promised) = (0, 0);
        let mut wants_more = true;
        while wants_more && partial.len() < SLABS_PER_REFILL {
            wants_more = self.locked(node, |stock| {
                if promised == 0 {
                    from_depot = stock.take_from_depot(magazine, wanted);
                }
                from_depot == 0
                    && (0..SLABS_PER_LOCK).all(|_| {
                        stock.lists.take_fullest().is_some_and(|slab| {
                            promised += slab.view().free();
                            partial.push(slab);
                            promised < from_slabs
                        })
                    })
            });
        }
        from_depot
    }

    /// Moves `count` slots from `magazine` to the depot, if that has room for them.
    #[inline]
    pub(crate) fn offer_to_depot(
        &mut self,
        node: &NodeCache,
        magazine: &mut Magazine,
        count: usize,
    ) {
        let (per_array, arrays) = self.common.depot_size(node.cpus());
        let needed = node.depot_len() + count;
        if needed > per_array * arrays {
            return;
        }
        if needed > node.depot_capacity() {
            // Both are allocated, and if need be freed, while the lock is not held.
            let mut array = Magazine::default();
            let (Ok(()), Ok(mut list)) = (
                array.resize(per_array),
                KVec::with_capacity(arrays, __GFP_NOWARN),
            ) else {
                return;
            };
            // The slots are copied under a second hold of the lock, to keep each hold short.
            self.locked(node, |stock| {
                // Another CPU may have added one meanwhile.
                if needed > stock.depot.capacity() {
                    stock.depot.add_array(&mut array, &mut list);
                    stock.depot_was_used = true;
                }
            });
        }
        self.locked(node, |stock| stock.depot.take_from(magazine, count));
    }

    /// Takes one of the depot's arrays away, if it has any.
    pub(super) fn take_depot_array(&mut self, node: &NodeCache) -> Option<Magazine> {
        if node.depot_capacity() == 0 {
            return None;
        }
        self.locked(node, |stock| stock.depot.remove_array())
    }

    /// Takes one slot, from the fullest slab or else from the depot.
    pub(crate) fn take_slot(&mut self, node: &NodeCache) -> Option<Slot> {
        self.take_slot_of(node, PartialLists::take_fullest)
    }

    /// Like [`Self::take_slot`], but leaves the empty slabs and those that are set aside alone.
    pub(crate) fn take_slot_in_partial_slab(&mut self, node: &NodeCache) -> Option<Slot> {
        self.take_slot_of(node, PartialLists::take_partial)
    }

    /// Takes one slot from the slab that `choose` picks, or else from the depot. A damaged slab is
    /// retired, and the next one is tried.
    fn take_slot_of(
        &mut self,
        node: &NodeCache,
        choose: fn(&mut PartialLists) -> Option<Slab>,
    ) -> Option<Slot> {
        let common = self.common;
        let verify = common.has(Flags::CONSISTENCY_CHECKS);
        let mut slot = None;
        while slot.is_none() && node.has_stock() {
            let mut stock = node.stock.lock();
            common.count(Counter::NodeLocks, 1);
            let Some(slab) = choose(&mut stock.lists) else {
                slot = stock.depot.pop();
                self.unlock(node, stock);
                break;
            };
            common.count(Counter::SlabAtomics, 4);
            let mut damaged = None;
            match FreeList::of(slab).take_one(&common.geometry, verify, &mut slot) {
                Ok(slab) => stock.lists.insert(slab),
                Err(slab) => damaged = Some(slab),
            }
            self.unlock(node, stock);
            if let Some(damaged) = damaged {
                self.retire(damaged);
            }
        }
        slot
    }

    /// Sets a sparse slab aside for defragmentation, and returns one of its free slots. While the
    /// caller holds that slot, the slab cannot be released.
    pub(crate) fn set_sparse_slab_aside(&mut self, node: &NodeCache) -> Option<Slot> {
        let common = self.common;
        let mut slot = None;
        while slot.is_none() {
            let slab = self.locked(node, |stock| stock.lists.take_sparse())?;
            match FreeList::of(slab).take_one(&common.geometry, false, &mut slot) {
                Ok(slab) => self.locked(node, |stock| stock.lists.set_aside(slab)),
                Err(damaged) => self.retire(damaged),
            }
        }
        slot
    }

    /// Puts the slab that was set aside last back on its list, if it has become empty.
    pub(crate) fn restore_emptied(&mut self, node: &NodeCache) {
        self.restore(node, PartialLists::take_emptied);
    }

    /// Puts one slab that was set aside back on its list. Returns false if there was none.
    pub(crate) fn restore_set_aside(&mut self, node: &NodeCache) -> bool {
        self.restore(node, PartialLists::take_set_aside)
    }

    /// Puts the slab that `choose` takes back on the list for its fullness. Returns whether there
    /// was one.
    fn restore(&mut self, node: &NodeCache, choose: fn(&mut PartialLists) -> Option<Slab>) -> bool {
        self.locked(node, |stock| {
            let Some(slab) = choose(&mut stock.lists) else {
                return false;
            };
            stock.lists.insert(slab);
            true
        })
    }

    /// Hands frozen slabs, all of one node cache, over to it.
    pub(crate) fn put_slabs(&mut self, slabs: &mut SlabList) {
        let first = slabs.iter().next();
        let Some(node) = first.and_then(|slab| self.caches.get(slab.node_cache())) else {
            return;
        };
        self.common.count(Counter::SlabAtomics, slabs.len());
        while !slabs.is_empty() {
            self.locked(node, |stock| {
                for slab in iter::from_fn(|| slabs.pop_oldest()).take(SLABS_PER_LOCK) {
                    stock.lists.insert(slab);
                }
            });
        }
    }

    /// Hands a frozen slab over to its node cache, or retires it if it is damaged.
    pub(crate) fn put_slab(&mut self, slab: Result<Slab, Damaged>) {
        match slab {
            Ok(slab) => {
                let mut slabs = SlabList::default();
                slabs.push(slab);
                self.put_slabs(&mut slabs);
            }
            Err(damaged) => self.retire(damaged),
        }
    }

    /// Reports a damaged slab, and keeps it out of use.
    #[cold]
    pub(crate) fn retire(&mut self, damaged: Damaged) {
        self.common.report_damage(&damaged);
        if let Some(node) = self.caches.get(damaged.node_cache()) {
            self.locked(node, |stock| stock.lists.retire(damaged));
        }
    }

    /// Takes the retired slabs that have no object in use. No node cache counts them from now on.
    #[must_use]
    pub(crate) fn take_retired(&mut self, node: &NodeCache) -> SlabList {
        let mut slabs = SlabList::default();
        self.locked_uncounted(node, |stock| stock.lists.take_retired(&mut slabs));
        for slab in slabs.iter() {
            node.count_slab(self.common.is_fallback(slab), -1);
        }
        slabs
    }

    /// Gives up `count` empty slabs, at most [`MAX_BATCH`], and returns how many pages those have.
    pub(crate) fn release_empty(&mut self, node: &NodeCache, count: usize) -> usize {
        let pages = self.give_up(node, count, 0);
        self.locked_uncounted(node, |stock| stock.retention.shrunk(count));
        pages
    }

    /// Gives up a batch of the empty slabs that `node` is not to keep.
    pub(crate) fn give_up_excess(&mut self, node: &NodeCache) {
        self.unlock(node, node.stock.lock());
    }

    /// Returns whether the depot exists, but has served nobody since the last call.
    pub(crate) fn depot_is_idle(&mut self, node: &NodeCache) -> bool {
        node.depot_capacity() > 0
            && !self.locked_uncounted(node, |stock| core::mem::take(&mut stock.depot_was_used))
    }

    /// Ends a tick, and returns how many empty slabs lay unused throughout it and may be released.
    pub(crate) fn end_tick(&mut self, node: &NodeCache) -> usize {
        if node.empty_slabs() == 0 && !node.released_lately() {
            return 0;
        }
        let floor = self.common.tunables.min_partial.get();
        self.locked_uncounted(node, |stock| {
            stock
                .retention
                .end_tick(stock.lists.len(Fullness::Empty), floor)
        })
    }
}
