// SPDX-License-Identifier: GPL-2.0

//! Emptying sparse slabs by asking their client to move objects. May sleep.
//!
//! The slab that is being emptied is set aside, so a new object comes from it only when no other
//! slab has room. Its objects can still be freed and reused at any moment: the client's lock, in
//! its callback, is what decides whether an object is there to be moved.
//!
//! The cache's `defragging` mutex is held throughout, also around the callback, which may allocate.
//! So it comes before `reaping`, and reclaim never takes it.

use crate::{
    cache::{common::Counter, cpu::Cpus, node::NodeCache, Cache},
    slab::{Move, SlabView, SlotView},
    sys::{context, gfp::Gfp},
};

/// How the emptying of a slab, or of one slot, ended.
#[derive(PartialEq)]
enum Outcome {
    Emptied,
    /// This slab cannot be emptied now.
    Refused,
    /// No slab of this node can be emptied now, because the time is up or objects have nowhere to
    /// go.
    Exhausted,
}

impl Cache {
    /// Moves objects for about `budget_ms`, and returns how many pages were given back.
    pub(crate) fn defrag(&self, budget_ms: u32) -> usize {
        let _defragging = self.defragging.lock();
        let (before, deadline) = (self.pages(), context::now_ms() + u64::from(budget_ms));
        // Free objects in magazines would keep their slabs from emptying.
        self.reaper().flush(Cpus::All);
        for node in self.tiers.nodes.ordinary() {
            self.defrag_node(node, deadline);
        }
        self.shrink();
        before.saturating_sub(self.pages())
    }

    /// Empties the sparse slabs of one node, about the sparsest first, until `deadline`.
    fn defrag_node(&self, node: &NodeCache, deadline: u64) {
        let tiers = &self.tiers;
        while let Some(anchor) = tiers.with_nodes(|nodes| nodes.set_sparse_slab_aside(node)) {
            let outcome = self.evacuate(node, anchor.slab(), deadline);
            tiers.with_nodes(|nodes| {
                nodes.free_slot(anchor);
                nodes.restore_emptied(node);
            });
            if outcome == Outcome::Exhausted || context::now_ms() >= deadline {
                break;
            }
            context::cond_resched();
        }
        while tiers.with_nodes(|nodes| nodes.restore_set_aside(node)) {}
    }

    /// Asks the client to move each live object out of `slab`, and stops at the first that stays.
    fn evacuate(&self, node: &NodeCache, slab: SlabView<'_>, deadline: u64) -> Outcome {
        let slots = || slab.each_slot(self.geometry());
        if slots().any(|slot| self.is_pinned(slot)) {
            return Outcome::Refused;
        }
        for slot in slots().filter(|slot| slot.is_live()) {
            if context::now_ms() >= deadline {
                return Outcome::Exhausted;
            }
            let outcome = self.relocate(node, slot);
            if outcome != Outcome::Emptied {
                return outcome;
            }
        }
        Outcome::Emptied
    }

    /// Allocates a new object in a partly used slab, asks the client to move `from` there, and
    /// frees whichever of the two is left over.
    fn relocate(&self, node: &NodeCache, from: SlotView<'_>) -> Outcome {
        let common = self.common();
        let Some(to) = self
            .tiers
            .with_nodes(|nodes| nodes.take_slot_in_partial_slab(node))
        else {
            return Outcome::Exhausted;
        };
        common.count(Counter::AllocSlowpath, 1);
        let to = common.hand_out(to, Gfp::KERNEL, common.geometry.layout.size);
        self.track(&to, from.current_mark(), Gfp::WAKES_KSWAPD);
        let unused = match common.callbacks.relocate(from, to.into_pointer()) {
            Move::Done { old } => {
                common.count(Counter::ObjectsMoved, 1);
                self.free_to_slab(old);
                return Outcome::Emptied;
            }
            Move::Dropped { old, unused } => {
                self.free_to_slab(old);
                self.free_to_slab(unused);
                return Outcome::Emptied;
            }
            Move::Never { unused } => {
                self.pin(from);
                unused
            }
            Move::Later { unused } => unused,
        };
        common.count(Counter::MovesRefused, 1);
        self.free_to_slab(unused);
        // If the client freed the object meanwhile, its slot is empty all the same.
        if from.is_live() {
            Outcome::Refused
        } else {
            Outcome::Emptied
        }
    }
}
