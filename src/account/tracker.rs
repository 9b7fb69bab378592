// SPDX-License-Identifier: GPL-2.0

//! Between call sites and the marks that objects keep in their state bytes.
//!
//! A mark is a place in a hash table with linear probing, whose entries are never removed. Each
//! cache has a table of its own, so one byte is enough, and an object takes no more memory.

use super::{
    sites::{Site, OTHER},
    Account,
};
use crate::slab::Mark;
use core::sync::atomic::{AtomicU16, Ordering::Relaxed};
use kernel::{prelude::*, sync::Arc};

/// The call site of one allocation, as its tracker and its account know it.
#[derive(Clone, Copy)]
pub(crate) struct Origin {
    pub(crate) mark: Mark,
    pub(super) site: usize,
}

/// The marks of one cache, or of one heap's large allocations.
pub(crate) struct Tracker {
    pub(crate) account: Arc<Account>,
    /// The site of each mark. [`OTHER`] is an unused place, which [`Mark::LAST`] always is.
    sites: [AtomicU16; 256],
}

/// Where the search for `caller` starts: in the first half, so that it need not wrap around.
#[inline(always)]
fn first_mark(caller: usize) -> Mark {
    Mark::FIRST.after(((caller as u32).wrapping_mul(0x9e37_79b1) >> 25) as u8)
}

impl Tracker {
    /// A tracker that knows no site yet. May sleep.
    pub(crate) fn new(account: Arc<Account>) -> Result<Arc<Self>> {
        let sites = [const { AtomicU16::new(OTHER as u16) }; 256];
        Ok(Arc::new(Self { account, sites }, GFP_KERNEL)?)
    }

    #[inline(always)]
    fn index_of(&self, mark: Mark) -> usize {
        let place = self.sites.get(usize::from(mark.value()));
        place.map_or(OTHER, |place| place.load(Relaxed).into())
    }

    /// The call site that `mark` stands for.
    #[inline(always)]
    pub(crate) fn site_of(&self, mark: Mark) -> Option<&Site> {
        self.account.sites.get(self.index_of(mark))
    }

    /// The origin of `caller`, or else the unused place at which its search ends.
    #[inline(always)]
    fn search(&self, caller: usize) -> Result<Origin, Mark> {
        let mut mark = first_mark(caller);
        loop {
            let site = self.index_of(mark);
            match self.account.sites.get(site) {
                Some(entry) if entry.caller() == caller => return Ok(Origin { mark, site }),
                Some(_) if site != OTHER => mark = mark.after(1),
                _ => return Err(mark),
            }
        }
    }

    /// For the fast path: the origin of a caller that is known, if no rule can refuse it.
    #[inline(always)]
    pub(crate) fn admit_at_once(&self, caller: usize) -> Option<Origin> {
        if self.account.rules.any() {
            return None;
        }
        self.search(caller).ok()
    }

    /// The origin of `caller`, which is added if need be.
    pub(crate) fn enter(&self, caller: usize) -> Origin {
        loop {
            let mark = match self.search(caller) {
                Ok(origin) => return origin,
                Err(unused) => unused,
            };
            if mark == Mark::LAST {
                return Origin { mark, site: OTHER };
            }
            let site = self.account.sites.enter(caller);
            if site == OTHER {
                let mark = Mark::LAST;
                return Origin { mark, site };
            }
            if let Some(place) = self.sites.get(usize::from(mark.value())) {
                // If another site has just taken the place, the next search goes past it.
                let _ = place.compare_exchange(OTHER as u16, site as u16, Relaxed, Relaxed);
            }
        }
    }

    /// Counts the free of an allocation that had this mark.
    #[inline(always)]
    pub(crate) fn freed(&self, mark: Mark, bytes: usize) {
        self.account.meter.freed(self.index_of(mark), bytes);
    }
}
