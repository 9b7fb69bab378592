// SPDX-License-Identifier: GPL-2.0

//! Getting slots out of tiers 2 and 3. Needs `may_lock`.

use super::{
    grow::NoSlab,
    stash::{Stash, StashGuard},
    Cache, Counter, Pool,
};
use crate::{
    policy::{flags::Flags, magazine::Miss},
    slab::{Damaged, FreeList, Shelves, Slab, Slot},
    sys::{gfp::Gfp, numa::Node},
};

/// The most slabs that leave a pool under one hold of its lock.
const SLABS_PER_LOCK: usize = 16;

/// How much a miss fetches from the CPU's home node. From any other it is one slot.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Portion {
    Batch,
    One,
}

impl Cache {
    /// A free slot of `node`, through this CPU's magazine or directly.
    #[inline]
    pub(super) fn take_from(&self, node: Node, portion: Portion) -> Option<Slot> {
        let pool = self.pool(node.index())?;
        let refills = |stash: &StashGuard<'_>| stash.home == node && portion == Portion::Batch;
        match self.stash().filter(refills) {
            Some(mut stash) => {
                if stash.magazine.len() == 0 {
                    self.refill(&mut stash, pool);
                }
                stash.magazine.pop()
            }
            None => self
                .take_from_pool(pool, Shelves::take_fullest)
                .inspect(|_| self.count(Counter::AllocFromNode, 1)),
        }
    }

    fn refill(&self, stash: &mut StashGuard<'_>, pool: &Pool) {
        let wanted = self.plan(stash, pool, Miss::Empty).batch.max(1);
        let stash = &mut **stash;
        let at_hand = self.fill_from_cpu_slabs(stash, wanted);
        self.count(Counter::AllocFromCpuSlab, at_hand);
        if at_hand * 2 >= wanted || !pool.has_stock() {
            return;
        }

        let wanted = wanted - at_hand;
        let mut locked = self.lock(pool);
        let from_depot = locked.take_from_depot(&mut stash.magazine, wanted);
        if from_depot > 0 {
            return self.count(Counter::AllocFromDepot, from_depot);
        }
        let mut promised = 0;
        while promised < wanted && stash.partial.len() < SLABS_PER_LOCK {
            let Some(slab) = locked.shelves().take_fullest() else {
                break;
            };
            promised += slab.view().free();
            stash.partial.push(slab);
        }
        drop(locked);
        self.count(Counter::SlabAtomics, stash.partial.len());
        self.count(
            Counter::AllocFromNode,
            self.fill_from_cpu_slabs(stash, wanted),
        );
    }

    /// Moves up to `wanted` slots from the active slab, then from the partial ones. Says how many.
    #[inline(never)]
    fn fill_from_cpu_slabs(&self, stash: &mut Stash, wanted: usize) -> usize {
        let before = stash.magazine.len();
        let goal = (before + wanted).min(stash.magazine.capacity());
        let mut atomics = 0;
        while stash.magazine.len() < goal {
            let next = || {
                stash
                    .partial
                    .pop_oldest()
                    .map(FreeList::of)
                    .inspect(|_| atomics += 1)
            };
            let Some(list) = stash.active.take().or_else(next) else {
                break;
            };
            let missing = goal - stash.magazine.len();
            match stash
                .magazine
                .fill(&self.geometry, list, missing)
                .map(FreeList::exhausted)
            {
                Ok(Err(rest)) => stash.active = Some(rest),
                Ok(Ok(slab)) => {
                    atomics += 1;
                    slab.loosen()
                        .unwrap_or_else(|refilled| stash.partial.push(refilled));
                }
                Err(damaged) => self.retire(damaged),
            }
        }
        self.count(Counter::SlabAtomics, atomics);
        stash.magazine.len() - before
    }

    /// One slot, past the CPU's tiers, from the slab that `choose` takes off the shelves.
    pub(super) fn take_from_pool(
        &self,
        pool: &Pool,
        choose: fn(&mut Shelves) -> Option<Slab>,
    ) -> Option<Slot> {
        while pool.has_stock() {
            let mut locked = self.lock(pool);
            let Some(slab) = choose(locked.shelves()) else {
                return locked.pop_depot();
            };
            let mut slot = None;
            self.count(Counter::SlabAtomics, 4);
            match self.take_one(FreeList::of(slab), &mut slot) {
                Ok(slab) => locked.shelves().shelve(slab),
                Err(damaged) => {
                    drop(locked);
                    self.retire(damaged);
                }
            }
            if slot.is_some() {
                return slot;
            }
        }
        None
    }

    fn take_one(&self, mut list: FreeList, slot: &mut Option<Slot>) -> Result<Slab, Damaged> {
        if self.flags().any(Flags::CONSISTENCY_CHECKS) {
            list = list.verified(&self.geometry)?;
        }
        list.take(&self.geometry, 1, |taken| *slot = Some(taken))?
            .into_slab(&self.geometry)
    }

    /// Tier 4. `effort` is for the page allocator, and the caller's `gfp` for the constructor.
    pub(super) fn take_from_new_slab(
        &self,
        node: Node,
        portion: Portion,
        effort: Gfp,
        gfp: Gfp,
    ) -> Result<Slot, NoSlab> {
        let list = self.grow(node, effort, gfp, None)?;
        // Growing may have slept, so this may be another CPU, or one with an active slab again.
        let fits = |stash: &StashGuard<'_>| {
            portion == Portion::Batch
                && stash.home.index() == list.view().pool()
                && stash.active.is_none()
                && stash.magazine.room() > 0
        };
        let mut slot = None;
        if let Some(mut stash) = self.stash().filter(fits) {
            let wanted = list.len();
            stash.active = Some(list);
            self.count(
                Counter::AllocFromNewSlab,
                self.fill_from_cpu_slabs(&mut stash, wanted),
            );
            slot = stash.magazine.pop();
        } else {
            self.count(Counter::AllocFromNewSlab, 1);
            let rest = self.take_one(list, &mut slot);
            self.shelve_or_retire(rest);
        }
        slot.ok_or(NoSlab::Memory)
    }
}
