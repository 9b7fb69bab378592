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

    /// Like [`Self::add`], but returns this CPU's new value.
    #[inline(always)]
    pub(crate) fn add_return(&self, index: usize, amount: usize) -> usize {
        if index >= N {
            return 0;
        }
        let first = self.0.per_cpu_pointer().cast::<usize>();
        // SAFETY: The index lies within the per-CPU array.
        unsafe { backend::add_return(first.wrapping_add(index), amount) }
    }

    /// Subtracts from one of this CPU's counters, and says whether it is negative then.
    #[inline(always)]
    pub(crate) fn overdraws<const INDEX: usize>(&self, amount: usize) -> bool {
        const { assert!(INDEX < N) };
        let first = self.0.per_cpu_pointer().cast::<usize>();
        // SAFETY: The index lies within the per-CPU array.
        unsafe { backend::overdraws(first.wrapping_add(INDEX), amount) }
    }

    /// Adds to one of this CPU's counters, and says whether it is above `MOST` then.
    #[inline(always)]
    pub(crate) fn overfills<const INDEX: usize, const MOST: isize>(&self, amount: usize) -> bool {
        const { assert!(INDEX < N) };
        let first = self.0.per_cpu_pointer().cast::<usize>();
        // SAFETY: The index lies within the per-CPU array.
        unsafe { backend::overfills::<MOST>(first.wrapping_add(INDEX), amount) }
    }

    /// Returns one counter of one CPU.
    pub(crate) fn read(&self, cpu: Cpu, index: usize) -> usize {
        // SAFETY: The area is zeroed, which is a valid array of atomics, and outlives the borrow.
        let counters = unsafe { &*self.0.of(cpu) };
        counters
            .get(index)
            .map_or(0, |counter| counter.load(Relaxed))
    }
}
