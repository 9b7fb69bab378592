// SPDX-License-Identifier: GPL-2.0

//! What others can see of a CPU cache without interrupting its CPU. Any context.

use core::sync::atomic::{AtomicBool, AtomicU16, AtomicU32, AtomicUsize, Ordering::Relaxed};

/// A count that only the holder of a CPU cache adds to, and anyone may read.
#[derive(Default)]
pub(super) struct Tally(AtomicUsize);

impl Tally {
    /// Adds without an atomic operation.
    #[inline(always)]
    pub(super) fn add(&self, amount: usize) {
        self.0.store(self.get().wrapping_add(amount), Relaxed);
    }

    /// The count so far.
    #[inline(always)]
    pub(super) fn get(&self) -> usize {
        self.0.load(Relaxed)
    }
}

/// The calls that the magazine served at once.
#[derive(Default)]
#[repr(C)]
pub(super) struct Hits {
    pub(super) allocs: Tally,
    pub(super) frees: Tally,
}

impl Hits {
    /// The low bits of what these calls have added to the magazine.
    #[inline]
    pub(super) fn balance(&self) -> u16 {
        self.frees.get().wrapping_sub(self.allocs.get()) as u16
    }
}

/// The state of a CPU cache, as the last slow call left it.
#[derive(Default)]
pub(super) struct Status {
    /// The low bits of the CPU's calls at the last tick.
    pub(super) calls_at_tick: AtomicU32,
    /// The magazine's length, less [`Hits::balance`]. The fast path does not change this.
    pub(super) base_len: AtomicU16,
    pub(super) capacity: AtomicU16,
    pub(super) home: AtomicU16,
    /// It may hold something.
    pub(super) in_use: AtomicBool,
    pub(super) has_remote: AtomicBool,
    /// The CPU was isolated when the tick last looked.
    pub(super) isolated: AtomicBool,
}
