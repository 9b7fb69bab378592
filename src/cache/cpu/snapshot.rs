// SPDX-License-Identifier: GPL-2.0

//! A copy of what one CPU cache holds, for observers.

use super::{
    cache::CpuCache,
    status::{Hits, Status},
};
use crate::{
    cache::{common::MAX_CPU_PARTIAL, node::Fill},
    policy::magazine::REMOTE_BATCH,
    slab::Slot,
    sys::numa::Node,
};
use core::sync::atomic::Ordering::Relaxed;

/// What one CPU holds.
pub(crate) struct CpuSnapshot {
    pub(crate) home: Node,
    pub(crate) magazine: usize,
    pub(crate) capacity: usize,
    pub(crate) active: Option<Fill>,
    pub(crate) partial: [Option<Fill>; MAX_CPU_PARTIAL],
    /// The node of each object in the remote batch.
    remote: [Option<u16>; REMOTE_BATCH],
    remote_capacity: usize,
}

impl CpuSnapshot {
    /// Copies the figures of a CPU cache that the caller has claimed.
    pub(super) fn of(cpu: &CpuCache) -> Self {
        let mut snapshot = Self::of_magazine(cpu.home, cpu.magazine.len(), cpu.magazine.capacity());
        snapshot.active = cpu
            .active
            .as_ref()
            .map(|list| Fill::of(list.view(), list.len()));
        for (fill, slab) in snapshot.partial.iter_mut().zip(cpu.partial.iter()) {
            *fill = Some(Fill::of(slab, 0));
        }
        for (node, slot) in snapshot.remote.iter_mut().zip(cpu.remote.slots()) {
            *node = Some(slot.slab().node_cache() as u16);
        }
        snapshot.remote_capacity = cpu.remote.capacity();
        snapshot
    }

    /// Works out what an isolated CPU holds from the figures that it publishes, without
    /// interrupting it. Such a CPU has only a magazine.
    pub(super) fn of_isolated(hits: &Hits, status: &Status) -> Self {
        let home = Node::new(status.home.load(Relaxed).into()).unwrap_or(Node::FIRST);
        let capacity = status.capacity.load(Relaxed);
        // A call that is under way can make this a little too high or too low.
        let len = status.base_len.load(Relaxed).wrapping_add(hits.balance()) as i16;
        Self::of_magazine(
            home,
            (len.max(0) as u16).min(capacity).into(),
            capacity.into(),
        )
    }

    fn of_magazine(home: Node, magazine: usize, capacity: usize) -> Self {
        Self {
            home,
            magazine,
            capacity,
            active: None,
            partial: [None; MAX_CPU_PARTIAL],
            remote: [None; REMOTE_BATCH],
            remote_capacity: 0,
        }
    }

    /// Returns the active slab, then the partial ones.
    pub(crate) fn slabs(&self) -> impl Iterator<Item = Fill> + '_ {
        Iterator::chain([&self.active].into_iter(), &self.partial).filter_map(|fill| *fill)
    }

    /// Returns the number of objects in the remote batch.
    pub(crate) fn remote_len(&self) -> usize {
        self.remote.iter().flatten().count()
    }

    /// Returns how many free objects of `node` this CPU holds.
    pub(crate) fn free_on(&self, node: Node) -> usize {
        let of_node = Some(node.index() as u16);
        let mut free = self.remote.iter().filter(|&&it| it == of_node).count();
        if node == self.home {
            free += self.magazine;
            for fill in self.slabs() {
                free += usize::from(fill.slots - fill.used);
            }
        }
        free
    }

    /// Returns the bytes of the arrays of the magazine and the remote batch.
    pub(super) fn bookkeeping_bytes(&self) -> usize {
        (self.capacity + self.remote_capacity) * size_of::<Slot>()
    }
}
