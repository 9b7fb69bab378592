// SPDX-License-Identifier: GPL-2.0

//! The four tiers of a cache, and the order in which a slot is taken from and put into them.
//!
//! Every function needs `may_lock`, unless noted, and the caller must hold no CPU cache and no node
//! lock. A function takes this CPU's cache first, and then one node lock at a time. It lets go of
//! both before it makes or discards a slab.

use super::{
    common::{Common, Counter, Role},
    cpu::CpuCaches,
    node::{NodeAccess, NodeCaches},
    placement::Portion,
    source::{Growth, NoSlab, SlabSource},
};
use crate::{
    policy::flags::Flags,
    slab::{FreeList, Slot},
    sys::numa::Node,
};
use kernel::prelude::*;

/// All that holds a cache's memory. The fast path reads only the first two fields.
#[repr(C)]
pub(super) struct Tiers {
    pub(super) cpus: CpuCaches,
    pub(super) common: Common,
    pub(super) nodes: NodeCaches,
    pub(super) source: SlabSource,
}

impl Tiers {
    /// Makes empty tiers. `release_pending` is the worker that [`SlabSource::new`] asks for. May
    /// sleep.
    pub(super) fn new(common: Common, release_pending: fn(u32)) -> Result<Self> {
        Ok(Self {
            cpus: CpuCaches::new(&common.geometry)?,
            nodes: NodeCaches::new(common.debugger.is_some())?,
            source: SlabSource::new(&common, release_pending)?,
            common,
        })
    }

    /// Runs `work` on the node caches, and then discards the slabs that they have given up.
    #[inline]
    pub(super) fn with_nodes<R>(&self, work: impl FnOnce(&mut NodeAccess<'_>) -> R) -> R {
        let mut nodes = NodeAccess::new(&self.common, &self.nodes);
        let result = work(&mut nodes);
        let surplus = nodes.into_surplus();
        if !surplus.is_empty() {
            self.source.discard(&self.common, surplus);
        }
        result
    }

    /// Takes a slot of the node `from` without allocating pages. It looks in this CPU's cache, then
    /// in the node cache, and then among the slabs that are pending release.
    #[inline]
    pub(super) fn take_free_slot(&self, from: Node, portion: Portion) -> Option<Slot> {
        let node = self.nodes.of(Role::Node(from))?;
        let slot = self.with_nodes(|nodes| {
            if portion == Portion::Batch {
                let local = self.cpus.local(nodes);
                if let Some(mut cpu) = local.filter(|cpu| cpu.home() == from) {
                    if self.common.debugger.is_none() {
                        return cpu.take(nodes, node);
                    } else if let Some(slot) = cpu.take_sealed(&self.common) {
                        return Some(slot);
                    }
                }
            }
            let slot = nodes.take_slot(node)?;
            self.common.count(Counter::AllocFromNode, 1);
            Some(slot)
        });
        if slot.is_some() {
            return slot;
        }
        self.take_in(self.source.reuse(node.index)?, portion)
    }

    /// Like [`Self::take_free_slot`], for the reserve or the emergency slabs. No CPU caches their
    /// slots.
    pub(super) fn take_special_slot(&self, role: Role) -> Option<Slot> {
        let node = self.nodes.of(role)?;
        self.with_nodes(|nodes| nodes.take_slot(node))
            .or_else(|| self.take_in(self.source.reuse(node.index)?, Portion::One))
    }

    /// Makes a slab and takes one of its slots. May sleep if the flags allow it.
    pub(super) fn take_from_new_slab(
        &self,
        growth: Growth,
        portion: Portion,
    ) -> Result<Slot, NoSlab> {
        let slab = self.source.grow(&self.common, growth)?;
        self.take_in(slab, portion).ok_or(NoSlab::Memory)
    }

    /// Takes a slot of a slab from the source. The rest goes to this CPU, or else to its node.
    fn take_in(&self, slab: FreeList, portion: Portion) -> Option<Slot> {
        self.with_nodes(|nodes| {
            nodes.count_new_slab(slab.view());
            if portion == Portion::Batch && self.common.debugger.is_none() {
                // Growing may have slept. The task may now be on another CPU, or this CPU may have
                // found an active slab meanwhile.
                if let Some(mut cpu) = self.cpus.local(nodes).filter(|cpu| cpu.wants(&slab)) {
                    return cpu.take_from_new_slab(nodes, slab);
                }
            }
            self.common.count(Counter::AllocFromNewSlab, 1);
            let verify = self.common.has(Flags::CONSISTENCY_CHECKS);
            let mut slot = None;
            nodes.put_slab(slab.take_one(&self.common.geometry, verify, &mut slot));
            slot
        })
    }

    /// Takes in a freed slot of the node cache with this index: into this CPU's magazine or remote
    /// batch, or else into its slab.
    #[inline]
    pub(super) fn put(&self, slot: Slot, node_cache: usize) {
        // The reserve and emergency slabs are for particular callers, and stay out of magazines.
        let ordinary = |role| matches!(role, Role::Node(_));
        let Some(node) = self.nodes.get(node_cache).filter(|it| ordinary(it.role)) else {
            return self.put_in_slab(slot);
        };
        let kept = self.with_nodes(|nodes| {
            let cpu = self.cpus.local(nodes);
            let home = cpu.as_ref().map_or_else(Node::local, |cpu| cpu.home());
            let is_remote = node.role != Role::Node(home);
            if is_remote {
                self.common.count(Counter::FreeRemote, 1);
            }
            match (cpu, is_remote, self.common.debugger.is_some()) {
                (Some(mut cpu), false, false) => cpu.put(nodes, node, slot),
                (Some(mut cpu), true, false) => {
                    self.cpus.expect_remote_frees();
                    cpu.put_remote(nodes, slot)
                }
                (Some(mut cpu), false, true) => cpu.put_sealed(&self.common, slot),
                (Some(_), true, true) | (None, ..) => Err(slot),
            }
        });
        if let Err(slot) = kept {
            self.put_in_slab(slot);
        }
    }

    /// Returns a freed slot to its slab without using a CPU cache. If the cache has a quarantine,
    /// the slot waits there, and the oldest one is returned in its place.
    #[inline(never)]
    pub(super) fn put_in_slab(&self, slot: Slot) {
        let common = &self.common;
        common.count(Counter::FreeSlowpath, 1);
        let slot = match &common.debugger {
            Some(debugger) => debugger.quarantine(slot, &common.geometry, &common.reporter),
            None => Some(slot),
        };
        if let Some(slot) = slot {
            self.with_nodes(|nodes| nodes.free_slot(slot));
        }
    }
}
