// SPDX-License-Identifier: GPL-2.0

//! Giving slabs back to the page allocator. Needs `may_lock`, and no pool's lock held.

use super::{stats::TOTAL_PAGES, worker::Chore, Cache, Counter};
use crate::{
    policy::flags::Flags,
    slab::{Slab, SlabList, SlotView},
    sys::{context, rcu, trace},
};
use core::sync::atomic::Ordering::Relaxed;

impl Cache {
    /// Whether empty slabs wait in `doomed` for a task that may sleep.
    pub(super) fn buries_later(&self) -> bool {
        self.flags().any(Flags::TYPESAFE_BY_RCU) || self.callbacks.has_dtor()
    }

    /// How many empty slabs a node keeps until they decay or are reclaimed.
    ///
    /// Doomed slabs count towards the limit but serve nobody, so making them at every free would
    /// fail allocations that the limit has room for.
    #[inline]
    pub(super) fn empty_floor(&self) -> usize {
        if self.tunables.limit.get() != 0 && self.buries_later() {
            usize::MAX
        } else {
            self.tunables.min_partial.get()
        }
    }

    /// Gives back empty slabs that are on no shelf.
    #[inline(never)]
    pub(super) fn release(&self, slabs: &mut SlabList) {
        while let Some(slab) = slabs.pop() {
            if let Some(pool) = self.pool(slab.view().pool()) {
                pool.count_slab(self.is_fallback(slab.view()), -1);
            }
            if self.buries_later() {
                self.doomed.lock().push(slab);
            } else {
                self.unmake(slab);
            }
        }
        if self.buries_later() {
            self.worker.ask(Chore::Bury);
        }
    }

    /// Gives back the doomed slabs. May sleep.
    pub(super) fn bury(&self) {
        // A second caller must not return while the first still has slabs in its hands.
        let _burying = self.burying.lock();
        let mut doomed = core::mem::take(&mut *self.doomed.lock());
        if !doomed.is_empty() && self.flags().any(Flags::TYPESAFE_BY_RCU) {
            rcu::synchronize();
        }
        while let Some(slab) = doomed.pop() {
            self.unmake(slab);
            context::cond_resched();
        }
    }

    fn unmake(&self, slab: Slab) {
        if self.tends_slots() {
            slab.view()
                .each_slot(&self.geometry)
                .for_each(|slot| self.destruct(slot));
        }
        self.free_pages(slab);
    }

    pub(super) fn destruct(&self, slot: SlotView<'_>) {
        // The last chance to notice a write after free.
        self.debugger
            .as_ref()
            .inspect(|debugger| debugger.validate(slot, &self.reporter));
        self.checkers.unmade(slot);
        self.callbacks.destruct(slot);
    }

    pub(super) fn free_pages(&self, slab: Slab) {
        // Something may still point to an object that was never taken apart, so its slab leaks.
        if self.callbacks.misses_dtor() {
            return;
        }
        let pages = slab.view().shape(&self.geometry).pages();
        if let Some(block) = slab.into_block(&self.geometry) {
            trace::reclaim(self.name().as_c_str(), block.page());
            block
                .page()
                .account(self.flags().any(Flags::RECLAIM_ACCOUNT), -1);
            drop(block);
            self.count(Counter::FreeSlab, 1);
            self.pages.fetch_sub(pages, Relaxed);
            TOTAL_PAGES.fetch_sub(pages, Relaxed);
        }
    }
}
