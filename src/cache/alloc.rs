// SPDX-License-Identifier: GPL-2.0

//! The slow path of allocation, which decides which node to use and how hard to try.
//!
//! `alloc_slow` runs in any context that the GFP flags allow. What it calls after `obtain` needs
//! `may_lock`. The caller holds none of the cache's locks.

use super::{
    checked::Checked,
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
    /// Does the whole of an allocation that the fast path of [`Self::alloc`] has declined.
    #[cold]
    #[inline(never)]
    pub(super) fn alloc_slow(&self, gfp: Gfp, node: i32, requested: usize) -> Option<Object> {
        if self.tracker().is_some() {
            // The call has not said where it comes from, but the heap must count it all the same.
            return self.alloc_for_slow(0, gfp, node, requested);
        }
        self.alloc_unmarked(gfp, node, requested)
    }

    /// An object from any tier. In a module's heap, the caller gives it a mark.
    #[inline(always)]
    pub(super) fn alloc_unmarked(&self, gfp: Gfp, node: i32, requested: usize) -> Option<Object> {
        let (common, layout) = (self.common(), &self.geometry().layout);
        let checked = match self.is_checked() && context::may_lock() {
            true => self.check_allocation(gfp, requested),
            false => Checked::FromSlab(gfp),
        };
        let requested = if requested == 0 {
            layout.size
        } else {
            requested
        };
        let object = match checked {
            Checked::Done(object) => object,
            Checked::FromSlab(gfp) => {
                let slot = self.obtain(gfp, node);
                slot.map(|slot| common.hand_out(slot, gfp, requested))
            }
        };
        if object.is_none() {
            common.count(Counter::AllocFailed, 1);
        }
        if trace::enabled() {
            let address = object.as_ref().map_or(0, Object::address);
            let (sizes, accounted) = ((requested, layout.stride), common.has(Flags::ACCOUNT));
            trace::alloc(self.name().as_c_str(), address, sizes, gfp, node, accounted);
        }
        object
    }

    /// Finds a free slot for an allocation, and makes a slab if that is needed and allowed.
    #[inline]
    fn obtain(&self, gfp: Gfp, node: i32) -> Option<Slot> {
        if !context::may_lock() {
            // Only the magazine can be used here, and not even that if kmemleak or the debugger
            // would have to take a lock for the object.
            if KMEMLEAK || self.debugger().is_some() {
                return None;
            }
            return self.magazines().pop_unsifted(node);
        }
        if is_watched() || self.tracker().is_some() {
            if let Some(slot) = self.magazines().pop_to_mark(node) {
                return Some(slot);
            }
        }
        if self.callbacks().is_closed() {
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

    /// Finds a slot when the first node has no free one. It tries the cheap ways, then all that the
    /// flags allow, and last, for a caller that cannot sleep, the reserve.
    #[inline(never)]
    fn search(&self, gfp: Gfp, placement: Placement) -> Option<Slot> {
        let outcome = match self.on_preferred_nodes(gfp, placement) {
            Err(NoSlab::Memory | NoSlab::Limit) => self.by_any_means(gfp, placement),
            outcome => outcome,
        };
        let slot = match outcome {
            Ok(slot) => slot,
            Err(_) if gfp.may_sleep() => return None,
            // A cgroup at its limit gets nothing from the reserve. The worker refills the reserve
            // without charging anyone, so that would defeat the limit.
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

    /// Tries each node that the task would choose, without reclaim. On each, a free slot comes
    /// before a new slab.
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

    /// Tries all that the flags allow: any node, emergency pages, reclaim, and at the cache's limit
    /// the free slots that other CPUs hold.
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

    /// Makes a slab, on `node` if possible, and takes a slot from it.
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

    /// Takes a free slot from the first of `nodes` that has one.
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

    /// Takes a slot of the reserve or of an emergency slab. Those may lie on any node, so a caller
    /// that insists on another node gets nothing.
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
