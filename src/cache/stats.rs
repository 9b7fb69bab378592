// SPDX-License-Identifier: GPL-2.0

//! Counting. Any context.

use super::Cache;
use crate::sys::{page::MACHINE, percpu::Cpu};
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// The pages of all slabs and large allocations.
pub(super) static TOTAL_PAGES: AtomicUsize = AtomicUsize::new(0);

/// What the module adds to `Slab` in `/proc/meminfo`.
pub(crate) fn total_bytes() -> usize {
    TOTAL_PAGES.load(Relaxed) * MACHINE.page_size
}

/// Events that each CPU counts. `docs/ABI` says what each means.
#[derive(Clone, Copy)]
pub(crate) enum Counter {
    AllocSlowpath,
    FreeSlowpath,
    AllocFromDepot,
    AllocFromCpuSlab,
    AllocFromNode,
    AllocFromNewSlab,
    AllocFromReserve,
    NodeLocks,
    SlabAtomics,
    AllocNodeMismatch,
    AllocFailed,
    FreeRemote,
    FreeDeferred,
    AllocSlab,
    FreeSlab,
    OrderFallback,
    ReclaimedPages,
    DecayedPages,
    ReclaimCalls,
    ObjectsMoved,
    MovesRefused,
    /// This and the next lie beside the magazine, where the fast path counts them.
    AllocFastpath,
    FreeFastpath,
}

impl Counter {
    pub(super) const COUNT: usize = Self::AllocFastpath as usize;
}

impl Cache {
    #[inline(always)]
    pub(super) fn count(&self, counter: Counter, amount: usize) {
        self.counters.add(counter as usize, amount);
    }

    pub(crate) fn counted_on(&self, cpu: Cpu, counter: Counter) -> usize {
        match counter {
            Counter::AllocFastpath => self.cpus.shared(cpu).allocs.get(),
            Counter::FreeFastpath => self.cpus.shared(cpu).frees.get(),
            _ => self.counters.read(cpu, counter as usize),
        }
    }

    pub(super) fn counted(&self, counter: Counter) -> usize {
        Cpu::all().fold(0, |sum, cpu| {
            sum.wrapping_add(self.counted_on(cpu, counter))
        })
    }

    pub(super) fn allocations(&self) -> usize {
        self.counted(Counter::AllocFastpath)
            .wrapping_add(self.counted(Counter::AllocSlowpath))
    }

    pub(crate) fn frees(&self) -> usize {
        self.counted(Counter::FreeFastpath)
            .wrapping_add(self.counted(Counter::FreeSlowpath))
    }

    /// Exact, unless calls are under way.
    pub(crate) fn live_objects(&self) -> usize {
        // Frees first: an object that comes and goes meanwhile then cannot make this negative.
        let frees = self.frees();
        self.allocations().saturating_sub(frees).min(self.slots())
    }

    pub(crate) fn slots(&self) -> usize {
        self.pools().map(|pool| pool.slots(&self.geometry)).sum()
    }

    pub(crate) fn slabs(&self) -> usize {
        self.pools().map(|pool| pool.slabs()).sum()
    }

    pub(super) fn pages(&self) -> usize {
        self.pages.load(Relaxed)
    }

    /// The bytes of all slabs.
    pub(crate) fn bytes(&self) -> usize {
        self.pages() * MACHINE.page_size
    }
}
