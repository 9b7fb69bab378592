// SPDX-License-Identifier: GPL-2.0

//! Finds room in a cache that has reached its limit, for a caller that may sleep.
//!
//! Such a caller should fail only if the live objects fill the limit. But a free slot may be in
//! another CPU's cache, in a slab that is just being made or released, or in a used slab of the
//! reserve; and a freed object may be waiting for a grace period.

use super::{
    common::{Counter, Role},
    cpu::Cpus,
    placement::Placement,
    reserve,
    source::NoSlab,
    Cache,
};
use crate::{
    policy::shape::SlabShape,
    slab::Slot,
    sys::{context, page::MACHINE},
};

impl Cache {
    /// Gathers the free slots, and retries `take` and `grow` while there is room for an object.
    pub(super) fn make_room(
        &self,
        placement: Placement,
        take: impl Fn() -> Option<Slot>,
        grow: impl Fn() -> Result<Slot, NoSlab>,
    ) -> Result<Slot, NoSlab> {
        let attempt = |cpus| {
            self.reaper().flush(cpus);
            if let Some(slot) = take() {
                return Ok(slot);
            }
            // Any empty slabs that are left lie on nodes that the caller cannot use. Releasing them
            // makes room for a slab that it can.
            self.reaper().release_all_empty();
            grow()
        };
        if let Some(slot) = reserve::take_spare(&self.tiers, placement) {
            return Ok(slot);
        }
        if self.is_full() {
            return Err(NoSlab::Limit);
        }

        // Without this, other CPUs would take the gathered slots into their magazines again.
        let _bypass = self.tiers.cpus.bypass();
        let mut outcome = attempt(Cpus::Housekeeping);
        let done = || {
            if !matches!(outcome, Err(NoSlab::Limit)) || self.is_full() {
                return true;
            }
            // This is asked before the attempt, since the room may arrive just after the attempt
            // has missed it.
            let worth_waiting = self.is_worth_waiting(placement);
            outcome = attempt(Cpus::All);
            !matches!(outcome, Err(NoSlab::Limit)) || !worth_waiting
        };
        // This has to poll, because any free can make room, and the fast path wakes nobody. The
        // wait is bounded, because the room may be held by a callback that waits for this task.
        context::poll(done);
        outcome
    }

    /// Returns whether waiting may bring room. That is so if the limit allows another slab, if a
    /// slab is being made or released, or if a deferred free has yet to finish.
    fn room_is_coming(&self) -> bool {
        let source = &self.tiers.source;
        let in_nodes: usize = self.node_caches().map(|it| it.pages(self.geometry())).sum();
        let finished = self.counted(&[Counter::FreeDeferredDone]);
        source.pages() > in_nodes
            || source.has_room(self.common())
            || self.counted(&[Counter::FreeDeferred]) != finished
    }

    /// Returns how many slots the memory nodes have, or would have if they grew up to the limit.
    fn ordinary_slots(&self) -> usize {
        let geometry = self.geometry();
        let (mut pages, mut slots) = (self.tunables().limit.get() / MACHINE.page_size, 0);
        for node in self.node_caches() {
            match node.role {
                Role::Node(_) => slots += node.slots(geometry),
                Role::Reserve | Role::Emergency => {
                    pages = pages.saturating_sub(node.pages(geometry))
                }
            }
        }
        // Slabs come and go while they are counted, so the limit gives the steadier figure.
        pages = pages >> geometry.fallback.order << geometry.fallback.order;
        let fitting = |shape: &SlabShape| pages.saturating_mul(shape.packing.slots) >> shape.order;
        slots.max(fitting(&geometry.preferred).min(fitting(&geometry.fallback)))
    }

    /// Returns whether there is surely no free slot outside the reserve.
    fn is_full(&self) -> bool {
        let geometry = self.geometry();
        // The count of live objects includes those from the reserve and the emergency slabs, so the
        // slots of their used slabs must count too.
        let special = [Role::Reserve, Role::Emergency].map(|role| self.node_cache(role));
        let special: usize = special.iter().flatten().map(|it| it.slots(geometry)).sum();
        let unused = reserve::empty_slabs(&self.tiers) * geometry.fallback.packing.slots;
        let slots = self
            .ordinary_slots()
            .saturating_add(special.saturating_sub(unused));
        !self.room_is_coming() && !self.live_objects_below(slots)
    }

    /// Returns whether there is room that the caller could use, but that another task is just
    /// moving between the tiers.
    fn is_worth_waiting(&self, placement: Placement) -> bool {
        let has_retired = |node| self.node_snapshot(node, false).retired > 0;
        self.room_is_coming()
            || (placement.allows_every_node()
                && !self.tiers.nodes.ordinary().any(has_retired)
                && self.live_objects_below(self.ordinary_slots()))
    }
}
