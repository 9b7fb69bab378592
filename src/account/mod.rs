// SPDX-License-Identifier: GPL-2.0

//! What one module holds, by call site, and the rules that make its allocations fail.
//!
//! An [`Account`] belongs to a module's heap. Each cache of that heap has a [`Tracker`], which
//! turns a call site into the mark that an object keeps in its state byte, and back. A [`Tally`] has
//! the rest of a module's memory, with or without a heap. Nothing here takes a lock. Any context, unless noted.

mod meter;
mod rules;
mod sites;
mod tally;
mod tracker;

pub(crate) use meter::Usage;
pub(crate) use rules::{Coverage, Rules};
pub(crate) use tally::{Column, Tally};
pub(crate) use tracker::Tracker;

use crate::policy::{debug_options::Choice, heap_options::HeapOptions, name::Name};
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use kernel::{prelude::*, sync::Arc};
use meter::Meter;
use sites::{Site, Sites, MOST_SITES};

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
    /// For a `module` with `text_bytes` of code. May sleep.
    pub(crate) fn new(
        name: Name,
        module: Name,
        options: &HeapOptions<'_>,
        text_bytes: usize,
    ) -> Result<Self> {
        let sites = (text_bytes / 512).clamp(256, MOST_SITES);
        Ok(Self {
            sites: Sites::new(sites)?,
            meter: Meter::new(sites)?,
            rules: Rules::new(options)?,
            tally: Tally::new(name, module)?,
            name,
            debug: options.debug,
            errors: Count::default(),
            left_to_slub: Count::default(),
            areas: AtomicUsize::new(0),
        })
    }

    /// Each call site so far, with what it has allocated.
    pub(crate) fn by_site(&self) -> impl Iterator<Item = (&Site, Usage)> {
        let sites = self.sites.in_use().enumerate();
        sites.map(|(index, site)| (site, self.meter.of_site(index)))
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
        for site in self.sites.in_use() {
            site.save_name();
        }
    }
}
