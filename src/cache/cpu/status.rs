// SPDX-License-Identifier: GPL-2.0

//! What others can see of a CPU cache without interrupting its CPU. Any context.

use core::sync::atomic::{AtomicBool, AtomicU16, AtomicU32, AtomicUsize, Ordering::Relaxed};

/// A count that only the holder of a CPU cache adds to, and anyone may read.
#[derive(Default)]
pub(super) struct Tally(AtomicUsize);

impl Tally {
    /// Adds with a plain load and store, which is enough since there is one writer.
    #[inline(always)]
    pub(super) fn add(&self, amount: usize) {
        self.0.store(self.get().wrapping_add(amount), Relaxed);
    }

    /// Returns the count so far.
    #[inline(always)]
    pub(super) fn get(&self) -> usize {
        self.0.load(Relaxed)
    }
}

/// The numbers of allocations and frees that the magazine served without a refill or a drain.
#[derive(Default)]
#[repr(C)]
pub(super) struct Hits {
    pub(super) allocs: Tally,
    pub(super) frees: Tally,
}

impl Hits {
    /// Returns the frees less the allocations, modulo 2^16. That is how much these calls have
    /// changed the magazine's length.
    #[inline]
    pub(super) fn balance(&self) -> u16 {
        self.frees.get().wrapping_sub(self.allocs.get()) as u16
    }
}

/// The state of a CPU cache, as the last slow call left it.
#[derive(Default)]
pub(super) struct Status {
    /// The number of calls that the CPU had made at the last tick, modulo 2^32. If it has not
    /// changed by the next, the CPU cache is idle.
    pub(super) calls_at_tick: AtomicU32,
    /// The magazine's length, less [`Hits::balance`]. The fast path changes both by the same
    /// amount, so a reader gets the present length by adding the balance again.
    pub(super) base_len: AtomicU16,
    pub(super) capacity: AtomicU16,
    pub(super) home: AtomicU16,
    /// Whether the CPU cache may hold anything. If not, nobody needs to claim it.
    pub(super) in_use: AtomicBool,
    /// Whether the remote batch has an object.
    pub(super) has_remote: AtomicBool,
    /// Whether the CPU was isolated when the tick or the CPU itself last looked.
    pub(super) isolated: AtomicBool,
}
