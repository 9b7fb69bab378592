// SPDX-License-Identifier: GPL-2.0

//! What one module holds of the memory that the kernel's own allocators serve, by kind.
//!
//! `attach` feeds a tally. Every heap has one, which stays at 0 while its module is not attached.

use crate::{
    policy::{
        attribution::{Attribution, Kind},
        name::Name,
    },
    sys::{context, counters::Counters, percpu::Cpu},
};
use core::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use kernel::{prelude::*, sync::Arc};

// Before these, each kind has two counters of bytes: what was asked for, and what the core took.
const ALLOCATIONS: usize = 2 * Kind::FOREIGN;
const FREES: usize = ALLOCATIONS + 1;

/// The counter of bytes for one way of counting. A heap's objects have none.
#[derive(Clone, Copy)]
pub(crate) struct Column(Option<u8>);

impl Column {
    /// The counter for allocations that are attributed so.
    pub(crate) fn of(attribution: Attribution) -> Self {
        let index = 2 * attribution.kind as u8 + u8::from(!attribution.is_asked_for);
        Self((attribution.kind != Kind::Heap).then_some(index))
    }
}

/// The counters of one load of one module, or of the kernel's built-in code.
pub(crate) struct Tally {
    counters: Counters<{ FREES + 1 }>,
    /// The name of its folder in sysfs.
    pub(crate) name: Name,
    /// The name of its module.
    pub(crate) module: Name,
    /// When counting began, in seconds since 1970; or 0 while it is off.
    since: AtomicU64,
    /// Whether its stacks are kept whole.
    wants_whole_stacks: AtomicBool,
    is_unloaded: AtomicBool,
    peak: AtomicUsize,
}

impl Tally {
    /// Makes a tally that does not count yet. May sleep.
    pub(crate) fn new(name: Name, module: Name) -> Result<Arc<Self>> {
        let tally = Self {
            counters: Counters::new()?,
            name,
            module,
            since: AtomicU64::new(0),
            wants_whole_stacks: AtomicBool::new(false),
            is_unloaded: AtomicBool::new(false),
            peak: AtomicUsize::new(0),
        };
        Ok(Arc::new(tally, GFP_KERNEL)?)
    }

    /// Counts `bytes`, which begin a new object or continue one.
    #[inline(always)]
    pub(crate) fn allocated(&self, column: Column, bytes: usize, begins_object: bool) {
        if let Some(index) = column.0 {
            self.counters.add(index.into(), bytes);
            self.counters.add(ALLOCATIONS, begins_object.into());
        }
    }

    /// Undoes [`Self::allocated`].
    #[inline(always)]
    pub(crate) fn freed(&self, column: Column, bytes: usize, begins_object: bool) {
        if let Some(index) = column.0 {
            self.counters.add(index.into(), bytes.wrapping_neg());
            self.counters.add(FREES, begins_object.into());
        }
    }

    fn sum(&self, index: usize) -> usize {
        let of_cpus = Cpu::all().map(|cpu| self.counters.read(cpu, index));
        of_cpus.fold(0, usize::wrapping_add)
    }

    /// The sum of some counters of bytes. A free may be seen without its allocation, so each is
    /// taken to be at least 0.
    fn bytes_in(&self, columns: impl Iterator<Item = usize>) -> usize {
        let bytes = columns.map(|index| (self.sum(index) as isize).max(0) as usize);
        bytes.fold(0, usize::wrapping_add)
    }

    /// All that is allocated and not freed.
    pub(crate) fn live_bytes(&self) -> usize {
        self.bytes_in(0..ALLOCATIONS)
    }

    /// The part of that which is of one kind.
    pub(crate) fn bytes_of(&self, kind: Kind) -> usize {
        self.bytes_in((0..ALLOCATIONS).filter(|index| index / 2 == kind as usize))
    }

    /// The part which the module asked for.
    pub(crate) fn asked_bytes(&self) -> usize {
        self.bytes_in((0..ALLOCATIONS).filter(|index| index % 2 == 0))
    }

    /// The part which the core took while it worked for the module.
    pub(crate) fn core_bytes(&self) -> usize {
        self.bytes_in((0..ALLOCATIONS).filter(|index| index % 2 == 1))
    }

    /// The objects that are allocated and not freed.
    pub(crate) fn live_objects(&self) -> usize {
        let frees = self.sum(FREES);
        (self.allocations().wrapping_sub(frees) as isize).max(0) as usize
    }

    /// The objects so far.
    pub(crate) fn allocations(&self) -> usize {
        self.sum(ALLOCATIONS)
    }

    /// Takes a sample for the peak, to which a heap adds `heap_bytes`. Returns the peak.
    pub(crate) fn sample_peak(&self, heap_bytes: usize) -> usize {
        let now = self.live_bytes().saturating_add(heap_bytes);
        self.peak.fetch_max(now, Relaxed).max(now)
    }

    /// When counting began, in seconds since 1970; or 0 while it is off.
    pub(crate) fn since(&self) -> u64 {
        self.since.load(Relaxed)
    }

    /// Whether its module is attached.
    pub(crate) fn is_counting(&self) -> bool {
        self.since() != 0
    }

    /// Notes that counting begins now, or has ended.
    pub(crate) fn set_counting(&self, is_on: bool) {
        let since = if is_on {
            context::wall_clock().max(1)
        } else {
            0
        };
        self.since.store(since, Relaxed);
    }

    /// Whether its stacks are kept whole.
    #[inline(always)]
    pub(crate) fn wants_whole_stacks(&self) -> bool {
        self.wants_whole_stacks.load(Relaxed)
    }

    /// Has its later stacks kept whole.
    pub(crate) fn keep_whole_stacks(&self) {
        self.wants_whole_stacks.store(true, Relaxed);
    }

    /// Whether its module has gone.
    pub(crate) fn is_unloaded(&self) -> bool {
        self.is_unloaded.load(Relaxed)
    }

    /// Notes that its module has gone.
    pub(crate) fn set_unloaded(&self) {
        self.is_unloaded.store(true, Relaxed);
    }
}
