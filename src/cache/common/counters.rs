// SPDX-License-Identifier: GPL-2.0

//! The events that a cache counts, and the module's total of pages. Any context.

use crate::sys::page::MACHINE;
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// The pages of all slabs and large allocations.
pub(crate) static TOTAL_PAGES: AtomicUsize = AtomicUsize::new(0);

/// Returns the bytes that the module adds to `Slab` in `/proc/meminfo`.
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
    /// The deferred frees that have been finished. This counter has no file in sysfs.
    FreeDeferredDone,
    AllocSlab,
    FreeSlab,
    OrderFallback,
    ReclaimedPages,
    DecayedPages,
    ReclaimCalls,
    ObjectsMoved,
    MovesRefused,
    /// This counter and the next are kept in the CPU cache, where the fast path can reach them
    /// cheaply. They must come last.
    AllocFastpath,
    FreeFastpath,
}

impl Counter {
    /// The number of counters that the slow paths keep.
    pub(crate) const COUNT: usize = Self::AllocFastpath as usize;
}
