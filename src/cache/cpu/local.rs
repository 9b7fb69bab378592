// SPDX-License-Identifier: GPL-2.0

//! The slow path's use of the current CPU's cache. Needs `may_lock`.
//!
//! While a [`LocalCpu`] lives, the task is pinned to its CPU and must not sleep. It may take one
//! node lock at a time.

use super::caches::{flush, publish, CpuCaches, Locked};
use crate::{
    cache::{
        background,
        common::{Common, Counter},
        node::{NodeAccess, NodeCache},
    },
    slab::{FreeList, Slot},
    sys::{numa::Node, percpu::Own},
};
use core::sync::atomic::{
    fence,
    Ordering::{Relaxed, SeqCst},
};

impl CpuCaches {
    /// Takes this CPU's cache for a slow call. Returns `None` if it is in use or claimed, or if it
    /// is to have no magazine.
    ///
    /// Needs `may_lock`. The holder must not sleep.
    #[inline]
    pub(crate) fn local(&self, nodes: &mut NodeAccess<'_>) -> Option<LocalCpu<'_>> {
        let mut local = LocalCpu(self.per_cpu.this_cpu().lock()?);
        let cpu = &mut local.0;
        // The home node changes when the CPU's own node gains its first memory, or loses its last.
        let home = Node::local();
        let ready = (1..=self.magazine_limit(nodes)).contains(&cpu.magazine.capacity())
            && cpu.home == home
            && cpu.isolated == cpu.status().isolated.load(Relaxed);
        (ready || self.restart(nodes, cpu, home)).then_some(local)
    }

    /// Returns the most slots that a magazine may hold now, which is 0 during a bypass.
    #[inline]
    fn magazine_limit(&self, nodes: &NodeAccess<'_>) -> usize {
        match self.bypassed.load(Relaxed) {
            0 => nodes.common.tunables.magazine_limit.get(),
            _ => 0,
        }
    }

    /// Empties this CPU's cache, and gives it a new magazine if it is to have one.
    #[cold]
    fn restart(&self, nodes: &mut NodeAccess<'_>, cpu: &mut Locked<'_, Own>, home: Node) -> bool {
        let status = cpu.status();
        if status.in_use.load(Relaxed) {
            flush(nodes, cpu);
        }
        if self.magazine_limit(nodes) == 0 {
            return false;
        }
        // This call is counted only when it ends. Until then, a tick would take the cache for idle.
        status.calls_at_tick.fetch_sub(1, Relaxed);
        // Whoever lowers the limit then flushes the CPU caches in use. Either it sees this one, or
        // this sees the new limit.
        status.in_use.store(true, Relaxed);
        fence(SeqCst);
        cpu.isolated = cpu.cpu.is_isolated();
        status.isolated.store(cpu.isolated, Relaxed);
        status.home.store(home.index() as u16, Relaxed);
        cpu.divert(nodes.common.debugger.is_some());
        self.magazine_limit(nodes) > 0 && cpu.start(nodes, home)
    }
}

/// This CPU's cache, for the length of a slow call.
pub(crate) struct LocalCpu<'a>(Locked<'a, Own>);

impl LocalCpu<'_> {
    /// Returns the node whose objects the magazine holds.
    #[inline]
    pub(crate) fn home(&self) -> Node {
        self.0.home
    }

    /// Takes a slot of `home`, the home node's cache. Refills the magazine if it is empty.
    #[inline]
    pub(crate) fn take(&mut self, nodes: &mut NodeAccess<'_>, home: &NodeCache) -> Option<Slot> {
        if self.0.is_diverted() && !self.0.sift(nodes, home) {
            self.0.divert(false);
        }
        if self.0.magazine.len() == 0 {
            self.0.refill(nodes, home);
        }
        self.0.magazine.pop()
    }

    /// Takes the slot that was freed last, and checks its seal. This is for a debugged cache, whose
    /// magazine is never refilled.
    #[inline]
    pub(crate) fn take_sealed(&mut self, common: &Common) -> Option<Slot> {
        let slot = self.0.magazine.pop()?;
        common.unseal(&slot);
        Some(slot)
    }

    /// Seals a freed slot and keeps it, if it fits. This is for a debugged cache, whose magazine is
    /// never drained.
    #[inline]
    pub(crate) fn put_sealed(&mut self, common: &Common, slot: Slot) -> Result<(), Slot> {
        slot.seal(&common.geometry);
        self.0.magazine.push(slot)?;
        common.count(Counter::FreeSlowpath, 1);
        Ok(())
    }

    /// Returns whether [`Self::take_from_new_slab`] can take `slab`.
    #[inline]
    pub(crate) fn wants(&self, slab: &FreeList) -> bool {
        self.0.can_activate(slab)
    }

    /// Refills the magazine from a slab that the source has just given, and takes a slot.
    #[inline]
    pub(crate) fn take_from_new_slab(
        &mut self,
        nodes: &mut NodeAccess<'_>,
        slab: FreeList,
    ) -> Option<Slot> {
        self.0.activate(nodes, slab);
        self.0.magazine.pop()
    }

    /// Takes in a freed slot of `home`, the home node's cache. Drains the magazine if it is full.
    #[inline]
    pub(crate) fn put(
        &mut self,
        nodes: &mut NodeAccess<'_>,
        home: &NodeCache,
        slot: Slot,
    ) -> Result<(), Slot> {
        if self.0.magazine.room() > 0 {
            self.0.magazine.push(slot)?;
            self.0.shared().frees.add(1);
        } else {
            if self.0.drain(nodes, home) {
                self.0.divert(true);
            }
            self.0.magazine.push(slot)?;
            nodes.common.count(Counter::FreeSlowpath, 1);
        }
        Ok(())
    }

    /// Takes in a freed slot of another node.
    #[inline]
    pub(crate) fn put_remote(
        &mut self,
        nodes: &mut NodeAccess<'_>,
        slot: Slot,
    ) -> Result<(), Slot> {
        self.0.put_remote(nodes, slot)?;
        nodes.common.count(Counter::FreeSlowpath, 1);
        if self.0.remote.len() == 1 {
            // The work item flushes only the CPUs whose status shows a batch.
            publish(&self.0);
            background::flush_remote_soon();
        }
        Ok(())
    }
}

impl Drop for LocalCpu<'_> {
    #[inline]
    fn drop(&mut self) {
        publish(&self.0);
    }
}
