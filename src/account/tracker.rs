// SPDX-License-Identifier: GPL-2.0

//! Between call sites and the marks that objects keep in their state bytes.
//!
//! A mark is a place in a hash table with linear probing, whose entries are never removed. Each
//! cache has a table of its own, so one byte is enough, and an object takes no more memory.

use super::{
    meter::Rows,
    sites::{Site, MOST_SITES, OTHER},
    Account, Count,
};
use crate::{
    slab::Mark,
    sys::{gfp::Gfp, stack},
};
use core::{
    ops::Range,
    sync::atomic::{AtomicUsize, Ordering::*},
};
use kernel::{prelude::*, sync::Arc};

const UNUSED: usize = 0;

/// Matches no caller. A place has this while it is being filled in.
const TAKEN: usize = 1;

/// The keys of the marks for pinned objects, one for each site. No code lies at these addresses.
const PINNED: Range<usize> = 2..2 + MOST_SITES;

/// The place of the sites that did not fit, which is taken for good.
const OTHERS: usize = 0;

/// One more place stays unused, so that every search ends.
const MOST_CALLERS: usize = Mark::COUNT - 2;

/// The marks of one cache, or of one heap's large allocations.
pub(crate) struct Tracker {
    pub(crate) account: Arc<Account>,
    /// The return address that each mark stands for.
    callers: [AtomicUsize; Mark::COUNT],
    /// The counters of each mark's site, which are in the row that has the site's index.
    rows: Rows,
    /// The places that were asked for.
    claims: Count,
}

impl Tracker {
    /// A tracker that knows no site yet. May sleep.
    pub(crate) fn new(account: Arc<Account>) -> Result<Arc<Self>> {
        let caller = |place| AtomicUsize::new(if place == OTHERS { TAKEN } else { UNUSED });
        let shared = account.clone();
        let tracker = init!(Self {
            account: shared,
            callers <- pin_init::init_array_from_fn(caller),
            rows <- account.meter.new_rows(),
            claims: Count::default(),
        });
        Arc::init(tracker, GFP_KERNEL)
    }

    /// The call site that `mark` stands for.
    pub(crate) fn site_of(&self, mark: Mark) -> Option<&Site> {
        self.account.sites.get(self.rows.row_of(mark.index()))
    }

    /// The mark of `caller`, or else the unused place at which its search ends.
    #[inline(always)]
    fn search(&self, caller: usize) -> Result<Mark, usize> {
        let mut place = ((caller as u32).wrapping_mul(0x9e37_79b1) >> 25) as usize;
        loop {
            match self.callers.get(place).map(|it| it.load(Acquire)) {
                Some(found) if found == caller => return Ok(Mark::new(place)),
                Some(UNUSED) | None => return Err(place),
                Some(_) => place = (place + 1) % Mark::COUNT,
            }
        }
    }

    /// For the fast path: the mark of a caller that is known, if no rule can refuse it.
    #[inline(always)]
    pub(crate) fn admit_at_once(&self, caller: usize) -> Option<Mark> {
        if self.account.rules.any() {
            return None;
        }
        self.search(caller).ok()
    }

    /// The mark of `caller`, which is added if need be. A `caller` of 0 stands for an unknown one.
    pub(crate) fn enter(&self, caller: usize) -> Mark {
        if caller == 0 {
            return Mark::new(OTHERS);
        }
        if let Ok(mark) = self.search(caller) {
            return mark;
        }
        // A tracer's trampoline is never added, so it always comes this far.
        let caller = stack::untraced(caller);
        let known = self.search(caller).ok();
        known
            .or_else(|| match self.account.sites.enter(caller) {
                OTHER => None,
                site => self.add(caller, site),
            })
            .unwrap_or(Mark::new(OTHERS))
    }

    /// A mark for the same site as `mark`, which also says that the object must not be moved.
    /// There is none once the table is full.
    pub(crate) fn pinned(&self, mark: Mark) -> Option<Mark> {
        let site = self.rows.row_of(mark.index());
        let key = PINNED.start + site;
        self.search(key).ok().or_else(|| self.add(key, site))
    }

    /// Whether `mark` is from [`Self::pinned`].
    pub(crate) fn is_pinned(&self, mark: Mark) -> bool {
        let key = self.callers.get(mark.index());
        key.is_some_and(|key| PINNED.contains(&key.load(Relaxed)))
    }

    /// Gives `key` a place that leads to the counters of `site`, unless the table is full.
    fn add(&self, key: usize, site: usize) -> Option<Mark> {
        if self.claims.get() >= MOST_CALLERS || self.claims.add() > MOST_CALLERS {
            return None;
        }
        loop {
            let place = match self.search(key) {
                Ok(mark) => return Some(mark),
                Err(unused) => unused,
            };
            let entry = self.callers.get(place)?;
            // If another site has just taken the place, the next search goes past it.
            if entry
                .compare_exchange(UNUSED, TAKEN, Relaxed, Relaxed)
                .is_ok()
            {
                self.rows.set(place, site);
                entry.store(key, Release);
            }
        }
    }

    /// Whether the rules let the site of `mark` allocate `bytes`. A refusal counts as a failure.
    pub(crate) fn admit(&self, mark: Mark, bytes: usize, gfp: Gfp) -> bool {
        let Account { rules, meter, .. } = &*self.account;
        if gfp.any(Gfp::NOFAIL) || !rules.any() {
            return true;
        }
        let is_injected = self.site_of(mark).is_some_and(|site| rules.injects(site));
        let admitted = !is_injected && meter.has_room(bytes, rules.limit());
        if !admitted {
            self.failed(mark);
        }
        admitted
    }

    /// Counts an allocation that found no memory.
    pub(crate) fn failed(&self, mark: Mark) {
        if let Some(site) = self.site_of(mark) {
            site.failures.add();
        }
    }

    /// Counts an allocation that succeeded.
    #[inline]
    pub(crate) fn allocated(&self, mark: Mark, bytes: usize) {
        if self.allocated_unsettled(mark, bytes) {
            self.settle();
        }
    }

    /// The part of [`Self::allocated`] that calls nothing. Says whether [`Self::settle`] is due.
    #[inline(always)]
    pub(crate) fn allocated_unsettled(&self, mark: Mark, bytes: usize) -> bool {
        self.account.meter.allocated(&self.rows, mark, bytes)
    }

    /// Brings the heap's total and its peak up to date.
    pub(crate) fn settle(&self) {
        self.account.meter.settle();
    }

    /// Counts the free of an allocation that had this mark.
    #[inline(always)]
    pub(crate) fn freed(&self, mark: Mark, bytes: usize) {
        self.account.meter.freed(&self.rows, mark, bytes);
    }

    /// Counts a free that [`Self::finished`] will complete. The bytes wait until then.
    pub(crate) fn deferred(&self, mark: Mark, bytes: usize) {
        self.account.meter.deferred(&self.rows, mark, bytes);
    }

    /// Counts the end of a deferred free.
    pub(crate) fn finished(&self, bytes: usize) {
        self.account.meter.finished(bytes);
    }
}
