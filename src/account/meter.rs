// SPDX-License-Identifier: GPL-2.0

//! Counts allocations and frees by call site, and follows the total and its peak.
//!
//! The live bytes are a shared total, plus a drift for each CPU. A CPU moves its drift to the total
//! when it passes [`BATCH`], so most calls write nothing that is shared.

use crate::{
    slab::Mark,
    sys::{
        counters::{CounterRows, Counters, RowMap},
        percpu::Cpu,
    },
};
use core::sync::atomic::{AtomicIsize, AtomicUsize, Ordering::Relaxed};
use kernel::{alloc::AllocError, prelude::*, sync::Arc};

const BATCH: isize = 32 << 10;

// The columns of a site's row.
const ALLOCATIONS: usize = 0;
const FREES: usize = 1;
const BYTES: usize = 2;

/// The row of each mark of one tracker.
pub(super) type Rows = RowMap<3, { Mark::COUNT }>;

/// What one call site has allocated. The figures are exact unless calls are under way.
#[derive(Clone, Copy)]
pub(crate) struct Usage {
    pub(crate) allocations: usize,
    pub(crate) live_objects: usize,
    pub(crate) live_bytes: usize,
}

/// The counters of one account.
pub(super) struct Meter {
    sites: Arc<CounterRows<3>>,
    drift: Counters<1>,
    /// [`BATCH`], or the distance from `total` to `next_peak` if that is less.
    most_drift: AtomicIsize,
    total: AtomicIsize,
    /// A total above this may be a new peak.
    next_peak: AtomicIsize,
    peak: AtomicUsize,
}

/// CPUs are read one after the other, so a free may be seen without its allocation.
fn not_negative(wrapped: usize) -> usize {
    (wrapped as isize).max(0) as usize
}

impl Meter {
    /// For this many call sites. May sleep.
    pub(super) fn new(sites: usize) -> Result<Self, AllocError> {
        Ok(Self {
            sites: Arc::new(CounterRows::new(sites)?, GFP_KERNEL)?,
            drift: Counters::new()?,
            most_drift: AtomicIsize::new(0),
            total: AtomicIsize::new(0),
            next_peak: AtomicIsize::new(0),
            peak: AtomicUsize::new(0),
        })
    }

    /// A way to this meter's rows, for one tracker.
    pub(super) fn new_rows(&self) -> impl Init<Rows> {
        Rows::new(self.sites.clone())
    }

    /// Counts an allocation. Says whether [`Self::settle`] is due.
    #[inline(always)]
    pub(super) fn allocated(&self, rows: &Rows, mark: Mark, bytes: usize) -> bool {
        rows.add::<ALLOCATIONS, BYTES>(mark.index(), 1, bytes);
        self.drift.add_return(0, bytes) as isize > self.most_drift.load(Relaxed)
    }

    /// Counts a free.
    #[inline(always)]
    pub(super) fn freed(&self, rows: &Rows, mark: Mark, bytes: usize) {
        let less = bytes.wrapping_neg();
        rows.add::<BYTES, FREES>(mark.index(), less, 1);
        if (self.drift.add_return(0, less) as isize) < -BATCH {
            self.settle();
        }
    }

    /// Moves this CPU's drift to the total. The sum is kept even if the task changes CPUs meanwhile.
    #[cold]
    #[inline(never)]
    pub(super) fn settle(&self) {
        let drift = self.drift.add_return(0, 0) as isize;
        self.drift.add(0, drift.wrapping_neg() as usize);
        let total = self.total.fetch_add(drift, Relaxed) + drift;
        if total > self.next_peak.load(Relaxed) {
            // A heap that keeps growing must not read every CPU for every object.
            self.next_peak.fetch_max(total + total / 256, Relaxed);
            self.live_bytes();
        }
        let most = BATCH.min(self.next_peak.load(Relaxed) - total);
        if most != self.most_drift.load(Relaxed) {
            self.most_drift.store(most, Relaxed);
        }
    }

    /// The bytes that are allocated and not freed. The peak is never below an earlier result.
    pub(super) fn live_bytes(&self) -> usize {
        let mut bytes = self.total.load(Relaxed) as usize;
        for cpu in Cpu::all() {
            bytes = bytes.wrapping_add(self.drift.read(cpu, 0));
        }
        let bytes = not_negative(bytes);
        if bytes > self.peak.load(Relaxed) {
            self.peak.fetch_max(bytes, Relaxed);
        }
        bytes
    }

    /// The most live bytes that were seen so far, now included.
    pub(super) fn peak_bytes(&self) -> usize {
        self.live_bytes().max(self.peak.load(Relaxed))
    }

    /// Whether `bytes` more would stay within `limit`, which is 0 for none.
    pub(super) fn has_room(&self, bytes: usize, limit: usize) -> bool {
        if limit == 0 {
            return true;
        }
        let Some(most) = limit.checked_sub(bytes) else {
            return false;
        };
        let total = not_negative(self.total.load(Relaxed) as usize);
        total + BATCH as usize * Cpu::count() <= most || self.live_bytes() <= most
    }

    /// The figures of one call site.
    pub(super) fn of_site(&self, site: usize) -> Usage {
        let frees = self.sites.sum(site, FREES);
        let allocations = self.sites.sum(site, ALLOCATIONS);
        Usage {
            allocations,
            live_objects: not_negative(allocations.wrapping_sub(frees)),
            live_bytes: not_negative(self.sites.sum(site, BYTES)),
        }
    }
}
