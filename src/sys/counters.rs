// SPDX-License-Identifier: GPL-2.0

//! Per-CPU counters that any context may add to.

use super::{
    backend,
    percpu::{Area, Cpu},
};
use core::sync::atomic::{AtomicPtr, AtomicUsize, Ordering::Relaxed};
use kernel::{alloc::AllocError, prelude::*, sync::Arc};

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

    /// Returns one counter of one CPU.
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
        let rows = rows.max(1);
        Area::array(rows).map(|area| Self { area, rows })
    }

    /// Returns the row with this index, or else the first.
    fn row(&self, index: usize) -> *mut [AtomicUsize; N] {
        let index = if index < self.rows { index } else { 0 };
        self.area.per_cpu_pointer().wrapping_add(index)
    }

    /// Returns one counter, summed over the CPUs.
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

/// A table of `LEN` places, each of which points to a row of some [`CounterRows`]. Adding through
/// it needs no check of the row's index.
///
/// # Invariants
///
/// Each place holds the per-CPU pointer of a row of `rows`.
pub(crate) struct RowMap<const N: usize, const LEN: usize> {
    places: [AtomicPtr<[AtomicUsize; N]>; LEN],
    rows: Arc<CounterRows<N>>,
}

impl<const N: usize, const LEN: usize> RowMap<N, LEN> {
    /// Makes a table in which every place leads to the first row.
    pub(crate) fn new(rows: Arc<CounterRows<N>>) -> impl Init<Self> {
        let first = rows.row(0);
        init!(Self {
            places <- pin_init::init_array_from_fn(move |_| AtomicPtr::new(first)),
            rows,
        })
    }

    /// Makes `place` lead to the row with this index.
    pub(crate) fn set(&self, place: usize, row: usize) {
        if let Some(place) = self.places.get(place) {
            place.store(self.rows.row(row), Relaxed);
        }
    }

    /// Returns the index of the row that `place` leads to.
    pub(crate) fn row_of(&self, place: usize) -> usize {
        let row = self.places.get(place).map(|place| place.load(Relaxed));
        let first = self.rows.row(0);
        let offset = row.unwrap_or(first).addr().wrapping_sub(first.addr());
        offset / const { size_of::<[AtomicUsize; N]>() }
    }

    /// Adds to this CPU's counters in columns `A` and `B` of the row that `place` leads to.
    #[inline(always)]
    pub(crate) fn add<const A: usize, const B: usize>(
        &self,
        place: usize,
        to_a: usize,
        to_b: usize,
    ) {
        const { assert!(A < N && B < N) };
        if let Some(place) = self.places.get(place) {
            let row = place.load(Relaxed).cast::<usize>();
            // SAFETY: By the invariant this is a row that `self` keeps alive, and it has both columns.
            unsafe {
                backend::add_at::<A>(row, to_a);
                backend::add_at::<B>(row, to_b);
            }
        }
    }
}
