// SPDX-License-Identifier: GPL-2.0

//! What one module holds, by call site, and the rules that make its allocations fail.
//!
//! An [`Account`] belongs to a module's heap. Each cache of that heap has a [`Tracker`], which
//! turns a call site into the mark that an object keeps in its state, and back. A [`Tally`] has
//! the rest of a module's memory, with or without a heap. Counting takes no lock. Any context, unless noted.

mod meter;
mod rules;
mod sites;
mod tally;
mod tracker;

pub(crate) use rules::{Coverage, Rules};
pub(crate) use sites::{Counts, Usage};
pub(crate) use tally::{Column, Tally};
pub(crate) use tracker::{Tracker, Trackers};

use crate::{
    policy::{debug_options::Choice, heap_options::HeapOptions, name::Name},
    slab::Mark,
};
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use kernel::{prelude::*, sync::Arc};
use meter::Meter;
use sites::{Site, Sites, ALLOCATIONS, FREES};

/// The figures and rules of one heap.
pub(crate) struct Account {
    sites: Sites,
    meter: Meter,
    pub(crate) rules: Rules,
    /// What the kernel's own allocators serve for its module. The other figures leave that out.
    pub(crate) tally: Arc<Tally>,
    /// The name of the heap.
    pub(crate) name: Name,
    /// The debugging that each of its caches gets.
    pub(crate) debug: Choice,
    /// The bugs that were found in the use of its memory.
    pub(crate) errors: Count,
    /// The allocations that the kernel served in its place, and that are in no other figure.
    pub(crate) left_to_slub: Count,
    /// How many of its live objects are `vmalloc` areas.
    pub(crate) areas: AtomicUsize,
}

/// A count of rare events.
#[derive(Default)]
pub(crate) struct Count(AtomicUsize);

impl Count {
    /// Counts one, and says how many that makes.
    pub(crate) fn add(&self) -> usize {
        self.0.fetch_add(1, Relaxed).wrapping_add(1)
    }

    /// Counts this many.
    pub(crate) fn add_many(&self, many: usize) {
        self.0.fetch_add(many, Relaxed);
    }

    /// The count so far.
    pub(crate) fn get(&self) -> usize {
        self.0.load(Relaxed)
    }
}

impl Account {
    /// An empty account for a heap of `module`. May sleep.
    pub(crate) fn new(name: Name, module: Name, options: &HeapOptions<'_>) -> Result<Self> {
        Ok(Self {
            sites: Sites::new()?,
            meter: Meter::new()?,
            rules: Rules::new(options)?,
            tally: Tally::new(name, module)?,
            name,
            debug: options.debug,
            errors: Count::default(),
            left_to_slub: Count::default(),
            areas: AtomicUsize::new(0),
        })
    }

    /// The counters that `mark` stands for. A damaged mark may have none.
    #[inline(always)]
    pub(crate) fn counts(&self, mark: Mark) -> Option<&Counts> {
        self.sites.counts(mark)
    }

    /// Counts a new object of a cache, which has `size` bytes. Says whether [`Self::settle`] is due.
    #[inline(always)]
    pub(crate) fn allocated(&self, counts: &Counts, size: usize) -> bool {
        counts.count::<ALLOCATIONS>();
        self.meter.take(size)
    }

    /// [`Self::allocated`] for `objects` of them.
    pub(crate) fn allocated_many(&self, counts: &Counts, objects: usize, size: usize) -> bool {
        counts.add::<ALLOCATIONS>(objects);
        self.meter.take(objects * size)
    }

    /// Undoes [`Self::allocated`]. Says whether [`Self::settle`] is due.
    #[inline(always)]
    pub(crate) fn freed(&self, counts: &Counts, size: usize) -> bool {
        counts.count::<FREES>();
        self.meter.give_back(size)
    }

    /// The part of [`Self::freed`] that differs between call sites, for so many `objects`.
    #[inline(always)]
    pub(crate) fn count_frees(counts: &Counts, objects: usize) {
        counts.add::<FREES>(objects);
    }

    /// The rest of [`Self::freed`], for objects of so many `bytes` in all.
    #[inline(always)]
    pub(crate) fn give_back(&self, bytes: usize) -> bool {
        self.meter.give_back(bytes)
    }

    /// Brings the heap's total and its peak up to date.
    #[inline]
    pub(crate) fn settle(&self) {
        self.meter.settle();
    }

    /// Each call site so far, with what it has allocated.
    pub(crate) fn by_site(&self) -> impl Iterator<Item = (&Site, Usage)> {
        self.sites.with_usage()
    }

    /// The sum of one figure over all call sites.
    pub(crate) fn total(&self, figure: impl Fn(&Site, Usage) -> usize) -> usize {
        let mut total: usize = 0;
        for (site, usage) in self.by_site() {
            total = total.wrapping_add(figure(site, usage));
        }
        total
    }

    /// The objects that are allocated and not freed.
    pub(crate) fn live_objects(&self) -> usize {
        self.total(|_, usage| usage.live_objects)
    }

    /// Their size.
    pub(crate) fn live_bytes(&self) -> usize {
        self.meter.live_bytes()
    }

    /// The bytes that are freed, but wait for a grace period or for a context that may lock.
    pub(crate) fn waiting_bytes(&self) -> usize {
        self.meter.waiting_bytes()
    }

    /// Whether it has neither live nor waiting memory.
    pub(crate) fn is_empty(&self) -> bool {
        self.live_objects() == 0 && self.waiting_bytes() == 0
    }

    /// The most live and waiting bytes so far.
    pub(crate) fn peak_bytes(&self) -> usize {
        self.meter.peak_bytes()
    }

    /// Saves the names of the call sites, before any code goes away. May sleep.
    pub(crate) fn save_names(&self) {
        for site in self.sites.all() {
            site.save_name();
        }
    }
}
