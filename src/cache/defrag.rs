// SPDX-License-Identifier: GPL-2.0

//! Emptying sparse slabs by asking their owner to move objects. May sleep.
//!
//! The slab that is being emptied is held, so it cannot go away and no new object comes from its
//! free list. Its objects can still be freed, and reused through a magazine, at any moment: the
//! owner's lock, in its callback, is what decides whether an object is there to be moved.

use super::{Cache, Counter, Pool};
use crate::{
    slab::{Move, Shelves, SlabList, SlabView, SlotView, State},
    sys::{context, gfp::Gfp},
};
use core::ops::ControlFlow::{self, Break, Continue};

/// Why the emptying of a slab ended early.
#[derive(PartialEq)]
enum Stop {
    /// This slab cannot be emptied now.
    Refused,
    /// Nor can any other of its pool: there is no time, or nowhere to move objects to.
    Exhausted,
}

impl Cache {
    /// Says how many pages were given back.
    pub(crate) fn defrag(&self, budget_ms: u32) -> usize {
        let _defragging = self.defragging.lock();
        let (before, deadline) = (self.pages(), context::now_ms() + u64::from(budget_ms));
        // Free objects in magazines would keep their slabs from emptying.
        self.trimmer().flush();
        for pool in self.node_pools() {
            self.defrag_pool(pool, deadline);
        }
        self.shrink();
        before.saturating_sub(self.pages())
    }

    fn defrag_pool(&self, pool: &Pool, deadline: u64) {
        let mut stuck = SlabList::default();
        loop {
            let Some(slab) = self.lock(pool).shelves().take_sparse() else {
                break;
            };
            let outcome = self.evacuate(pool, slab.view(), deadline);
            if slab.is_empty() {
                self.lock(pool).shelves().shelve(slab);
            } else {
                stuck.push(slab);
            }
            if outcome == Break(Stop::Exhausted) || context::now_ms() >= deadline {
                break;
            }
            context::cond_resched();
        }
        while let Some(slab) = stuck.pop() {
            self.lock(pool).shelves().shelve(slab);
        }
    }

    fn evacuate(&self, pool: &Pool, slab: SlabView<'_>, deadline: u64) -> ControlFlow<Stop> {
        let slots = || slab.each_slot(&self.geometry);
        if slots().any(|slot| slot.is(State::Pinned)) {
            return Break(Stop::Refused);
        }
        slots()
            .filter(|slot| slot.is(State::Live))
            .try_for_each(|slot| {
                if context::now_ms() >= deadline {
                    return Break(Stop::Exhausted);
                }
                self.relocate(pool, slot)
            })
    }

    fn relocate(&self, pool: &Pool, from: SlotView<'_>) -> ControlFlow<Stop> {
        let Some(to) = self.take_from_pool(pool, Shelves::take_partial) else {
            return Break(Stop::Exhausted);
        };
        self.count(Counter::AllocSlowpath, 1);
        let to = self.hand_out(to, Gfp::KERNEL, self.geometry.layout.size);
        let unused = match self.callbacks.relocate(from, to.into_pointer()) {
            Move::Done { old } => {
                self.count(Counter::ObjectsMoved, 1);
                self.free_to_slab(old);
                return Continue(());
            }
            Move::Dropped { old, unused } => {
                self.free_to_slab(old);
                self.free_to_slab(unused);
                return Continue(());
            }
            Move::Never { unused } => {
                from.pin();
                unused
            }
            Move::Later { unused } => unused,
        };
        self.count(Counter::MovesRefused, 1);
        self.free_to_slab(unused);
        // An object that was freed meanwhile is no obstacle.
        if from.is_live() {
            Break(Stop::Refused)
        } else {
            Continue(())
        }
    }
}
