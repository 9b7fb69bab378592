// SPDX-License-Identifier: GPL-2.0

//! Per-CPU counters that any context may add to.

use super::{
    backend,
    percpu::{Area, Cpu},
};
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use kernel::alloc::AllocError;

/// `N` counters for each CPU, starting at zero. They wrap.
pub(crate) struct Counters<const N: usize>(Area<[AtomicUsize; N]>);

impl<const N: usize> Counters<N> {
    /// Allocates the counters. May sleep.
    pub(crate) fn new() -> Result<Self, AllocError> {
        Area::new().map(Self)
    }

    /// Adds to one of this CPU's counters.
    #[inline(always)]
    pub(crate) fn add(&self, index: usize, amount: usize) {
        if index < N {
            let first = self.0.per_cpu_pointer().cast::<usize>();
            // SAFETY: The index lies within the per-CPU array.
            unsafe { backend::add(first.wrapping_add(index), amount) }
        }
    }

    /// One counter of one CPU.
    pub(crate) fn read(&self, cpu: Cpu, index: usize) -> usize {
        // SAFETY: The area is zeroed, which is a valid array of atomics, and outlives the borrow.
        let counters = unsafe { &*self.0.of(cpu) };
        counters
            .get(index)
            .map_or(0, |counter| counter.load(Relaxed))
    }
}
