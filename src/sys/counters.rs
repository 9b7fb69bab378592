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

    /// [`Self::add`] that returns this CPU's new value.
    #[inline(always)]
    pub(crate) fn add_return(&self, index: usize, amount: usize) -> usize {
        if index >= N {
            return 0;
        }
        let first = self.0.per_cpu_pointer().cast::<usize>();
        // SAFETY: The index lies within the per-CPU array.
        unsafe { backend::add_return(first.wrapping_add(index), amount) }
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

/// Rows of `N` counters for each CPU, starting at zero. They wrap.
pub(crate) struct CounterRows<const N: usize> {
    area: Area<[AtomicUsize; N]>,
    rows: usize,
}

impl<const N: usize> CounterRows<N> {
    /// Allocates the counters. May sleep.
    pub(crate) fn new(rows: usize) -> Result<Self, AllocError> {
        Area::array(rows).map(|area| Self { area, rows })
    }

    /// Adds to one of this CPU's counters.
    #[inline(always)]
    pub(crate) fn add(&self, row: usize, column: usize, amount: usize) {
        if row < self.rows && column < N {
            let row = self.area.per_cpu_pointer().wrapping_add(row);
            // SAFETY: The row and the column lie within the per-CPU array.
            unsafe { backend::add(row.cast::<usize>().wrapping_add(column), amount) }
        }
    }

    /// One counter, summed over the CPUs.
    pub(crate) fn sum(&self, row: usize, column: usize) -> usize {
        let mut sum: usize = 0;
        for cpu in Cpu::all() {
            // SAFETY: The area is zeroed, which is a valid array of that many rows of atomics, and
            // outlives the borrow.
            let rows = unsafe { core::slice::from_raw_parts(self.area.of(cpu), self.rows) };
            if let Some(counter) = rows.get(row).and_then(|row| row.get(column)) {
                sum = sum.wrapping_add(counter.load(Relaxed));
            }
        }
        sum
    }
}
