// SPDX-License-Identifier: GPL-2.0

//! Follows the bytes that a heap holds, and their peak.
//!
//! Each CPU has a *credit* of bytes, which an allocation takes from and a free gives back to. Only
//! when that runs out or grows large does the CPU *settle*, and write to anything shared. The heap
//! holds all that was granted, less the credits. No credit reaches beyond the next peak, so the
//! allocation that makes a new one always settles.
//!
//! An object whose free is deferred is no longer live, but it is held, and *waits*, until that free
//! is finished.

use super::sites::not_negative;
use crate::sys::{counters::Counters, percpu::Cpu};
use core::sync::atomic::{AtomicIsize, AtomicUsize, Ordering::*};
use kernel::alloc::AllocError;

/// The most credit that settling leaves a CPU with. Frees may take it to twice that.
const BATCH: isize = 32 << 10;

// The counters of each CPU.
const CREDIT: usize = 0;
const WAITING: usize = 1;

/// The total of one account.
pub(super) struct Meter {
    per_cpu: Counters<2>,
    /// The bytes that are held, and those of the credits.
    granted: AtomicIsize,
    /// More than this may be a new peak.
    next_peak: AtomicIsize,
    peak: AtomicUsize,
}

impl Meter {
    /// Nothing is held yet. May sleep.
    pub(super) fn new() -> Result<Self, AllocError> {
        Ok(Self {
            per_cpu: Counters::new()?,
            granted: AtomicIsize::new(0),
            next_peak: AtomicIsize::new(0),
            peak: AtomicUsize::new(0),
        })
    }

    /// Counts bytes that are allocated. Says whether [`Self::settle`] is due.
    #[inline(always)]
    pub(super) fn take(&self, bytes: usize) -> bool {
        self.per_cpu.overdraws::<CREDIT>(bytes)
    }

    /// Counts bytes that are freed. Says whether [`Self::settle`] is due.
    #[inline(always)]
    pub(super) fn give_back(&self, bytes: usize) -> bool {
        self.per_cpu.overfills::<CREDIT, { 2 * BATCH }>(bytes)
    }

    /// Counts a free that will be finished later, with [`Self::finished`].
    pub(super) fn deferred(&self, bytes: usize) {
        self.per_cpu.add(WAITING, bytes);
    }

    /// Counts the end of a deferred free.
    pub(super) fn finished(&self, bytes: usize) {
        if self.give_back(bytes) {
            self.settle();
        }
        self.per_cpu.add(WAITING, bytes.wrapping_neg());
    }

    /// Gives this CPU a new credit. The sum is kept even if the task changes CPUs meanwhile.
    #[cold]
    #[inline(never)]
    pub(super) fn settle(&self) {
        let credit = self.per_cpu.add_return(CREDIT, 0) as isize;
        let needed = self.granted.load(Relaxed) - credit;
        let is_peak = needed > self.next_peak.load(Relaxed);
        if is_peak {
            // A heap that keeps growing must not read every CPU for every object.
            self.next_peak.fetch_max(needed + needed / 256, Relaxed);
        }
        let change = (self.next_peak.load(Relaxed) - needed).clamp(0, BATCH) - credit;
        // In this order, the heap never seems to hold more than it does.
        if change > 0 {
            self.per_cpu.add(CREDIT, change as usize);
            self.granted.fetch_add(change, AcqRel);
        } else {
            self.granted.fetch_add(change, AcqRel);
            self.per_cpu.add(CREDIT, change as usize);
        }
        if is_peak {
            self.held_bytes();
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
        let before = self.granted.load(Acquire);
        let credits = self.sum(CREDIT);
        let granted = before.min(self.granted.load(Acquire)) as usize;
        let bytes = not_negative(granted.wrapping_sub(credits));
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
        not_negative(self.granted.load(Relaxed) as usize) <= most || self.live_bytes() <= most
    }
}
