// SPDX-License-Identifier: GPL-2.0

//! Counts allocations and frees by call site, and follows the total and its peak.
//!
//! The live bytes are a shared total, plus a drift for each CPU. A CPU moves its drift to the total
//! when it passes [`BATCH`], so most calls write nothing that is shared.

use crate::sys::{
    counters::{CounterRows, Counters},
    percpu::Cpu,
};
use core::sync::atomic::{AtomicIsize, AtomicUsize, Ordering::Relaxed};
use kernel::alloc::AllocError;

const BATCH: isize = 32 << 10;

// The columns of a site's row.
const ALLOCATIONS: usize = 0;
const FREES: usize = 1;
const BYTES: usize = 2;

/// What one call site has allocated. The figures are exact unless calls are under way.
#[derive(Clone, Copy)]
pub(crate) struct Usage {
    pub(crate) allocations: usize,
    pub(crate) live_objects: usize,
    pub(crate) live_bytes: usize,
}

/// The counters of one account.
pub(super) struct Meter {
    sites: CounterRows<3>,
    drift: Counters<1>,
    total: AtomicIsize,
    /// When a CPU sees more live bytes than this, they may be a new peak.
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
            sites: CounterRows::new(sites)?,
            drift: Counters::new()?,
            total: AtomicIsize::new(0),
            next_peak: AtomicIsize::new(0),
            peak: AtomicUsize::new(0),
        })
    }

    /// Counts an allocation.
    #[inline(always)]
    pub(super) fn allocated(&self, site: usize, bytes: usize) {
        self.sites.add(site, ALLOCATIONS, 1);
        self.sites.add(site, BYTES, bytes);
        let drift = self.drift.add_return(0, bytes) as isize;
        if drift > BATCH || drift + self.total.load(Relaxed) > self.next_peak.load(Relaxed) {
            self.settle(drift);
        }
    }

    /// Counts a free.
    #[inline(always)]
    pub(super) fn freed(&self, site: usize, bytes: usize) {
        self.sites.add(site, BYTES, bytes.wrapping_neg());
        self.sites.add(site, FREES, 1);
        let drift = self.drift.add_return(0, bytes.wrapping_neg()) as isize;
        if drift < -BATCH {
            self.settle(drift);
        }
    }

    /// Moves `drift` to the total. The sum is kept even if the task has changed CPUs meanwhile.
    #[cold]
    #[inline(never)]
    fn settle(&self, drift: isize) {
        self.drift.add(0, drift.wrapping_neg() as usize);
        let total = self.total.fetch_add(drift, Relaxed) + drift;
        if total > self.next_peak.load(Relaxed) {
            // A heap that keeps growing must not read every CPU for every object.
            self.next_peak.fetch_max(total + total / 256, Relaxed);
            self.live_bytes();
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
