// SPDX-License-Identifier: GPL-2.0

//! The slow path of allocation: which node, and how hard to try.
//!
//! Any context that the GFP flags allow; all but `alloc_slow` itself need `may_lock`.

use super::{
    common::{is_watched, Counter, Role},
    placement::Placement,
    source::{Growth, NoSlab},
    Cache,
};
use crate::{
    policy::flags::Flags,
    slab::{Object, Slot},
    sys::{checkers::KMEMLEAK, context, gfp::Gfp, numa::Node, trace},
};

impl Cache {
    /// All of [`Self::alloc`], for a call that the fast path declined.
    #[cold]
    #[inline(never)]
    pub(super) fn alloc_slow(&self, gfp: Gfp, node: i32, requested: usize) -> Option<Object> {
        let (common, layout) = (self.common(), &self.geometry().layout);
        let requested = if requested == 0 {
            layout.size
        } else {
            requested
        };
        let object = if let Some(slot) = self.obtain(gfp, node) {
            Some(common.hand_out(slot, gfp, requested))
        } else {
            common.count(Counter::AllocFailed, 1);
            None
        };
        if trace::enabled() {
            let address = object.as_ref().map_or(0, Object::address);
            let (sizes, accounted) = ((requested, layout.stride), common.has(Flags::ACCOUNT));
            trace::alloc(self.name().as_c_str(), address, sizes, gfp, node, accounted);
        }
        object
    }

    #[inline]
    fn obtain(&self, gfp: Gfp, node: i32) -> Option<Slot> {
        if !context::may_lock() {
            // kmemleak and the debugger take locks.
            if KMEMLEAK || self.debugger().is_some() {
                return None;
            }
            return self.tiers.cpus.pop_unsifted(node);
        }
        if is_watched() {
            if let Some(slot) = self.tiers.cpus.pop(node) {
                return Some(slot);
            }
        }
        let injected =
            || !gfp.any(Gfp::NOFAIL) && self.debugger().is_some_and(|it| it.should_fail());
        if self.callbacks().is_closed() || injected() {
            return None;
        }
        let placement = Placement::new(gfp, node)?;
        let slot = match self
            .tiers
            .take_free_slot(placement.first, placement.portion)
        {
            Some(slot) => slot,
            None => self.search(gfp, placement)?,
        };
        self.common().count(Counter::AllocSlowpath, 1);
        Some(slot)
    }

    /// For when the first node has no free slot.
    #[inline(never)]
    fn search(&self, gfp: Gfp, placement: Placement) -> Option<Slot> {
        let outcome = match self.on_preferred_nodes(gfp, placement) {
            Err(NoSlab::Memory | NoSlab::Limit) => self.by_any_means(gfp, placement),
            outcome => outcome,
        };
        let slot = match outcome {
            Ok(slot) => slot,
            Err(_) if gfp.may_sleep() => return None,
            // Or else the reserve, which the worker refills uncharged, would defeat the cgroup's limit.
            Err(NoSlab::Memory)
                if self
                    .tiers
                    .source
                    .cgroup_is_full(self.common(), placement.first, gfp) =>
            {
                return None
            }
            Err(_) => {
                let slot = self.take_special(Role::Reserve, placement)?;
                self.reserve.note_use(&self.tiers);
                slot
            }
        };
        if Node::count() > 1 && slot.slab().page().node() != placement.first {
            self.common().count(Counter::AllocNodeMismatch, 1);
        }
        Some(slot)
    }

    /// Each node that the task would choose: its free slots, then pages that it has free.
    fn on_preferred_nodes(&self, gfp: Gfp, placement: Placement) -> Result<Slot, NoSlab> {
        let ratio = self.tunables().remote_node_defrag_ratio.get();
        if ratio > 0 && context::random_below(100) < ratio {
            if let Some(slot) = self.take_from_any(placement.alternatives(), placement) {
                return Ok(slot);
            }
        }
        let page_gfp = gfp.effortless() | Gfp::THISNODE;
        let mut outcome = self.grow(placement.first, page_gfp, gfp, placement);
        let mut alternatives = placement.alternatives();
        while let Err(NoSlab::Memory | NoSlab::Limit) = outcome {
            let Some(node) = alternatives.next() else {
                break;
            };
            outcome = match self.tiers.take_free_slot(node, placement.portion) {
                Some(slot) => Ok(slot),
                None => self.grow(node, page_gfp, gfp, placement),
            };
        }
        outcome
    }

    /// All that the flags allow: any node, emergency pages, reclaim, and what other CPUs hold.
    #[cold]
    fn by_any_means(&self, gfp: Gfp, placement: Placement) -> Result<Slot, NoSlab> {
        // The page allocator may put a new slab on any of these nodes, so their free slots come
        // first. Otherwise each object would get a slab of its own.
        let take_anywhere = || self.take_from_any(placement.last_resorts(), placement);
        if let Some(slot) = take_anywhere() {
            return Ok(slot);
        }
        if gfp.may_use_emergency_pages() {
            if let Some(slot) = self.take_special(Role::Emergency, placement) {
                return Ok(slot);
            }
        }
        // The page allocator need not warn if the reserve will serve the caller.
        let reserve = self.tiers.nodes.of(Role::Reserve);
        let covered = !gfp.may_sleep() && reserve.is_some_and(|it| it.has_stock());
        let page_gfp = gfp | Gfp::NOWARN.when(covered);
        let grow = || self.grow(placement.first, page_gfp, gfp, placement);
        match grow() {
            Err(NoSlab::Limit) if gfp.may_sleep() => self.make_room(placement, take_anywhere, grow),
            Err(failure @ (NoSlab::Memory | NoSlab::Limit)) => take_anywhere().ok_or(failure),
            outcome => outcome,
        }
    }

    fn grow(
        &self,
        node: Node,
        page_gfp: Gfp,
        gfp: Gfp,
        placement: Placement,
    ) -> Result<Slot, NoSlab> {
        let growth = Growth {
            node,
            page_gfp,
            gfp,
            for_reserve: false,
        };
        self.tiers.take_from_new_slab(growth, placement.portion)
    }

    fn take_from_any(
        &self,
        nodes: impl Iterator<Item = Node>,
        placement: Placement,
    ) -> Option<Slot> {
        for node in nodes {
            if let Some(slot) = self.tiers.take_free_slot(node, placement.portion) {
                return Some(slot);
            }
        }
        None
    }

    /// A slot of the reserve or of an emergency slab, which may lie on any node.
    #[cold]
    fn take_special(&self, role: Role, placement: Placement) -> Option<Slot> {
        let slot = self.tiers.take_special_slot(role)?;
        if placement.strict && slot.slab().page().node() != placement.first {
            self.tiers.with_nodes(|nodes| nodes.free_slot(slot));
            return None;
        }
        Some(slot)
    }
}
