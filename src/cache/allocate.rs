// SPDX-License-Identifier: GPL-2.0

//! The slow path of allocation: which node, which tier, and what to do when all fail.
//!
//! Any context that the GFP flags allow; all but `alloc_slow` itself need `may_lock`.

use super::{grow::NoSlab, refill::Portion, Cache, Counter, Pool};
use crate::{
    policy::flags::Flags,
    slab::{Object, Slot},
    sys::{
        checkers::KMEMLEAK,
        context,
        gfp::Gfp,
        numa::{self, Node, ANY_NODE},
        trace,
    },
};

/// Where an allocation is to come from.
#[derive(Clone, Copy)]
pub(super) struct Placement {
    pub(super) first: Node,
    /// No other node will do.
    strict: bool,
    /// The caller named no node, so the task's memory policy applies.
    by_policy: bool,
    portion: Portion,
}

impl Placement {
    /// Nothing, if no node can satisfy the request.
    #[inline]
    pub(super) fn new(gfp: Gfp, wanted: i32) -> Option<Self> {
        let strict = gfp.any(Gfp::THISNODE);
        let by_policy = wanted == ANY_NODE && !strict;
        let mut portion = Portion::Batch;
        let first = match wanted {
            ANY_NODE if strict || Node::count() == 1 => Node::local(),
            ANY_NODE if numa::task_interleaves() => {
                // A batch would give the home node many objects for each one of another node.
                portion = Portion::One;
                Self::random_suitable()
            }
            ANY_NODE => Self::nearest_suitable(),
            _ if strict => Node::new(wanted).filter(|node| node.has_memory())?,
            _ => Node::new(wanted)?.or_nearest_with_memory(),
        };
        Some(Self {
            first,
            strict,
            by_policy,
            portion,
        })
    }

    fn suits(node: &Node) -> bool {
        node.suits_policy() && node.suits_cpuset()
    }

    fn random_suitable() -> Node {
        let mut nodes = Node::all().filter(|node| node.has_memory() && Self::suits(node));
        nodes
            .nth(context::random_below(nodes.clone().count()))
            .unwrap_or_else(Node::local)
    }

    fn nearest_suitable() -> Node {
        let local = Node::local();
        Some(local)
            .filter(Self::suits)
            .or_else(|| local.neighbours().find(Self::suits))
            .unwrap_or(local)
    }

    /// The other nodes that will do, nearest first.
    fn others(self) -> impl Iterator<Item = Node> {
        self.first.neighbours().take_while(move |_| !self.strict)
    }

    /// Those of them that the task would choose.
    fn alternatives(self) -> impl Iterator<Item = Node> {
        self.others()
            .filter(move |node| node.suits_cpuset() && (!self.by_policy || node.suits_policy()))
    }
}

impl Cache {
    #[cold]
    #[inline(never)]
    pub(super) fn alloc_slow(&self, gfp: Gfp, node: i32, requested: usize) -> Option<Object> {
        let layout = &self.geometry.layout;
        let requested = if requested == 0 {
            layout.size
        } else {
            requested
        };
        let object = self
            .obtain(gfp, node)
            .map(|slot| self.hand_out(slot, gfp, requested));
        if object.is_none() {
            self.count(Counter::AllocFailed, 1);
        }
        if trace::enabled() {
            let address = object.as_ref().map_or(0, Object::address);
            trace::alloc(
                self.name().as_c_str(),
                address,
                (requested, layout.stride),
                gfp,
                node,
                self.flags().any(Flags::ACCOUNT),
            );
        }
        object
    }

    /// Turns a slot into an object that is ready for its owner.
    #[inline]
    pub(super) fn hand_out(&self, slot: Slot, gfp: Gfp, requested: usize) -> Object {
        let (view, zero) = (slot.view(&self.geometry), self.zeroing.on_alloc(gfp));
        self.checkers.allocated(view, requested, gfp);
        if let Some(debugger) = &self.debugger {
            return debugger.hand_out(slot, &self.geometry, requested, zero, &self.reporter);
        }
        if zero {
            view.words().zero_words();
        }
        slot.hand_out()
    }

    #[inline]
    fn obtain(&self, gfp: Gfp, node: i32) -> Option<Slot> {
        let may_lock = context::may_lock();
        // kmemleak takes locks.
        if super::fast::is_watched() && (may_lock || !KMEMLEAK) {
            if let Some(slot) = self.pop(node) {
                return Some(slot);
            }
        }
        let injected =
            || !gfp.any(Gfp::NOFAIL) && self.debugger.as_ref().is_some_and(|it| it.should_fail());
        if !may_lock || self.callbacks.is_revoked() || injected() {
            return None;
        }
        let placement = Placement::new(gfp, node)?;
        let slot = match self.take_from(placement.first, placement.portion) {
            Some(slot) => slot,
            None => self.search(gfp, placement)?,
        };
        self.count(Counter::AllocSlowpath, 1);
        Some(slot)
    }

    /// For when the first node has no free slot.
    #[inline(never)]
    fn search(&self, gfp: Gfp, placement: Placement) -> Option<Slot> {
        let slot = match self.without_effort(gfp, placement) {
            Err(NoSlab::Memory | NoSlab::Limit) => self.with_effort(gfp, placement),
            found => found,
        };
        let slot = slot
            .ok()
            .or_else(|| self.take_from_reserve(gfp, placement))?;
        if Node::count() > 1 && slot.slab().page().node() != placement.first {
            self.count(Counter::AllocNodeMismatch, 1);
        }
        Some(slot)
    }

    /// Node by node: its free slots, then pages that it has free.
    fn without_effort(&self, gfp: Gfp, placement: Placement) -> Result<Slot, NoSlab> {
        let ratio = self.tunables.remote_node_defrag_ratio.get();
        if ratio > 0 && context::random_below(100) < ratio {
            if let Some(slot) = placement
                .alternatives()
                .find_map(|node| self.take_from(node, placement.portion))
            {
                return Ok(slot);
            }
        }
        let effort = gfp.effortless() | Gfp::THISNODE;
        let on = |node| self.take_from_new_slab(node, placement.portion, effort, gfp);
        let mut outcome = on(placement.first);
        let mut alternatives = placement.alternatives();
        while let Err(NoSlab::Memory | NoSlab::Limit) = outcome {
            let Some(node) = alternatives.next() else {
                break;
            };
            outcome = self
                .take_from(node, placement.portion)
                .map_or_else(|| on(node), Ok);
        }
        outcome
    }

    /// All that the flags allow: emergency pages, reclaim, and what other CPUs have put by.
    #[cold]
    fn with_effort(&self, gfp: Gfp, placement: Placement) -> Result<Slot, NoSlab> {
        if gfp.may_use_emergency_pages() {
            if let Some(slot) = self.take_special(self.emergency_pool(), placement) {
                return Ok(slot);
            }
        }
        // Failing is no news if the reserve will answer instead.
        let covered = !gfp.may_sleep() && self.reserve_pool().is_some_and(Pool::has_stock);
        let effort = gfp | Gfp::NOWARN.when(covered);
        let grow = || self.take_from_new_slab(placement.first, placement.portion, effort, gfp);
        let failure = match grow() {
            Err(failure @ (NoSlab::Memory | NoSlab::Limit)) => failure,
            outcome => return outcome,
        };
        let make_room = failure == NoSlab::Limit && gfp.may_sleep();
        if make_room {
            self.trimmer().flush();
        }
        let mut anywhere = core::iter::once(placement.first).chain(placement.others());
        match anywhere.find_map(|node| self.take_from(node, Portion::Batch)) {
            Some(slot) => Ok(slot),
            None if make_room => {
                self.trimmer().release_empty_everywhere();
                grow()
            }
            None => Err(failure),
        }
    }

    /// A slot from a pool whose slabs may lie on any node.
    pub(super) fn take_special(&self, pool: Option<&Pool>, placement: Placement) -> Option<Slot> {
        let slot = self.take_from_pool(pool?, |shelves| shelves.take_fullest())?;
        if placement.strict && slot.slab().page().node() != placement.first {
            self.send_one_home(slot);
            return None;
        }
        Some(slot)
    }
}
