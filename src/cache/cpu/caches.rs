// SPDX-License-Identifier: GPL-2.0

//! The set of all CPU caches of one cache, and what the three ways to use them share.

use super::{
    cache::CpuCache,
    status::{Hits, Status},
};
use crate::{
    cache::node::NodeAccess,
    slab::Geometry,
    sys::percpu::{Cpu, Guard, Holder, PerCpu},
};
use core::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use kernel::{alloc::AllocError, types::ScopeGuard};

/// Sole access to one CPU cache, for its own CPU or for a task that has claimed it.
pub(super) type Locked<'a, H> = Guard<'a, Hits, CpuCache, Status, H>;

/// Which CPUs may be interrupted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Cpus {
    /// Every CPU except the isolated ones.
    Housekeeping,
    /// Every CPU. Only hard memory pressure, `destroy` and an explicit shrink may disturb them all.
    All,
}

impl Cpus {
    /// Returns whether `cpu` is one of these.
    pub(crate) fn include(self, cpu: Cpu) -> bool {
        self == Self::All || !cpu.is_isolated()
    }
}

/// A [`CpuCache`] for each possible CPU.
#[repr(C)]
pub(crate) struct CpuCaches {
    pub(super) per_cpu: PerCpu<Hits, CpuCache, Status>,
    /// The number of live guards from [`Self::bypass`].
    pub(super) bypassed: AtomicU32,
    /// Whether any CPU has freed an object of another node. Until one has, [`Self::push_remote`]
    /// declines at once.
    pub(super) saw_remote_free: AtomicBool,
}

impl CpuCaches {
    /// Makes an empty CPU cache for each possible CPU. May sleep.
    pub(crate) fn new(geometry: &Geometry) -> Result<Self, AllocError> {
        Ok(Self {
            per_cpu: PerCpu::new(|cpu| CpuCache::new(cpu, geometry))?,
            bypassed: AtomicU32::new(0),
            saw_remote_free: AtomicBool::new(false),
        })
    }

    /// Notes that the cache has remote frees, so that [`Self::push_remote`] tries them. Any
    /// context.
    #[inline]
    pub(crate) fn expect_remote_frees(&self) {
        if !self.saw_remote_free.load(Relaxed) {
            self.saw_remote_free.store(true, Relaxed);
        }
    }

    /// Keeps the slow path from putting slots or slabs into any CPU cache, while the result lives.
    pub(crate) fn bypass(&self) -> impl Drop + '_ {
        self.bypassed.fetch_add(1, Relaxed);
        ScopeGuard::new(|| _ = self.bypassed.fetch_sub(1, Relaxed))
    }

    /// Returns the numbers of allocations and of frees that the magazine of `cpu` served at once.
    /// Any context.
    pub(crate) fn hits(&self, cpu: Cpu) -> (usize, usize) {
        let hits = self.per_cpu.shared(cpu);
        (hits.allocs.get(), hits.frees.get())
    }
}

/// Moves all that a CPU cache holds to the node caches, and notes that it is out of use.
pub(super) fn flush<H: Holder>(nodes: &mut NodeAccess<'_>, cpu: &mut Locked<'_, H>) {
    cpu.flush(nodes);
    publish(cpu);
    cpu.status().in_use.store(false, Relaxed);
}

/// Updates what other CPUs can see of a CPU cache. Call this after any change that the fast path
/// did not make.
#[inline]
pub(super) fn publish<H: Holder>(cpu: &Locked<'_, H>) {
    let status = cpu.status();
    let base_len = (cpu.magazine.len() as u16).wrapping_sub(cpu.shared().balance());
    status.base_len.store(base_len, Relaxed);
    status
        .capacity
        .store(cpu.magazine.capacity() as u16, Relaxed);
    status.has_remote.store(cpu.remote.len() > 0, Relaxed);
}
