// SPDX-License-Identifier: GPL-2.0

//! Counts allocations and frees by call site, and follows the total and its peak.
//!
//! The bytes that a heap holds are a shared total, plus a drift for each CPU. A CPU moves its drift
//! to the total when it passes [`BATCH`], so most calls write nothing that is shared. An object whose
//! free is deferred is no longer live, but it is held, and *waits*, until that free is finished.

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

// The counters of each CPU that belong to no site.
const DRIFT: usize = 0;
const WAITING: usize = 1;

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
    per_cpu: Counters<2>,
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
            per_cpu: Counters::new()?,
            most_drift: AtomicIsize::new(0),
            total: AtomicIsize::new(0),
            next_peak: AtomicIsize::new(0),
            peak: AtomicUsize::new(0),
        })
    }

    /// Makes the table that leads from one tracker's marks to the counters of their sites.
    pub(super) fn new_rows(&self) -> impl Init<Rows> {
        Rows::new(self.sites.clone())
    }

    /// Counts an allocation. Says whether [`Self::settle`] is due.
    #[inline(always)]
    pub(super) fn allocated(&self, rows: &Rows, mark: Mark, bytes: usize) -> bool {
        rows.add::<ALLOCATIONS, BYTES>(mark.index(), 1, bytes);
        self.per_cpu.add_return(DRIFT, bytes) as isize > self.most_drift.load(Relaxed)
    }

    /// Counts a free.
    #[inline(always)]
    pub(super) fn freed(&self, rows: &Rows, mark: Mark, bytes: usize) {
        rows.add::<BYTES, FREES>(mark.index(), bytes.wrapping_neg(), 1);
        self.give_back(bytes);
    }

    /// Counts a free that will be finished later, with [`Self::finished`].
    pub(super) fn deferred(&self, rows: &Rows, mark: Mark, bytes: usize) {
        // This comes first, so that the heap never looks empty in between.
        self.per_cpu.add(WAITING, bytes);
        rows.add::<BYTES, FREES>(mark.index(), bytes.wrapping_neg(), 1);
    }

    /// Counts the end of a deferred free.
    pub(super) fn finished(&self, bytes: usize) {
        self.give_back(bytes);
        self.per_cpu.add(WAITING, bytes.wrapping_neg());
    }

    #[inline(always)]
    fn give_back(&self, bytes: usize) {
        if (self.per_cpu.add_return(DRIFT, bytes.wrapping_neg()) as isize) < -BATCH {
            self.settle();
        }
    }

    /// Moves this CPU's drift to the total. The sum is kept even if the task changes CPUs meanwhile.
    #[cold]
    #[inline(never)]
    pub(super) fn settle(&self) {
        let drift = self.per_cpu.add_return(DRIFT, 0) as isize;
        self.per_cpu.add(DRIFT, drift.wrapping_neg() as usize);
        let total = self.total.fetch_add(drift, Relaxed) + drift;
        if total > self.next_peak.load(Relaxed) {
            // A heap that keeps growing must not read every CPU for every object.
            self.next_peak.fetch_max(total + total / 256, Relaxed);
            self.held_bytes();
        }
        let most = BATCH.min(self.next_peak.load(Relaxed) - total);
        if most != self.most_drift.load(Relaxed) {
            self.most_drift.store(most, Relaxed);
        }
    }

    fn sum(&self, counter: usize) -> usize {
        Cpu::all().fold(0, |sum: usize, cpu| {
            sum.wrapping_add(self.per_cpu.read(cpu, counter))
        })
    }

    /// The bytes whose free is deferred.
    pub(super) fn waiting_bytes(&self) -> usize {
        not_negative(self.sum(WAITING))
    }

    /// The bytes that are allocated and not freed.
    pub(super) fn live_bytes(&self) -> usize {
        // In this order, a free that is finished meanwhile cannot make the result too high.
        let waiting = self.waiting_bytes();
        self.held_bytes().saturating_sub(waiting)
    }

    /// The live and the waiting bytes. The peak is never below an earlier result.
    fn held_bytes(&self) -> usize {
        let total = self.total.load(Relaxed) as usize;
        let bytes = not_negative(total.wrapping_add(self.sum(DRIFT)));
        if bytes > self.peak.load(Relaxed) {
            self.peak.fetch_max(bytes, Relaxed);
        }
        bytes
    }

    /// The most bytes that were held so far, now included.
    pub(super) fn peak_bytes(&self) -> usize {
        self.held_bytes().max(self.peak.load(Relaxed))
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
