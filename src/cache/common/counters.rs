// SPDX-License-Identifier: GPL-2.0

//! What is counted. Any context.

use crate::sys::page::MACHINE;
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// The pages of all slabs and large allocations.
pub(crate) static TOTAL_PAGES: AtomicUsize = AtomicUsize::new(0);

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
    /// Those of them that have been finished. It has no file.
    FreeDeferredDone,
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
    /// The number of counters that the slow paths keep.
    pub(crate) const COUNT: usize = Self::AllocFastpath as usize;
}
