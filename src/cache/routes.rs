// SPDX-License-Identifier: GPL-2.0

//! All that a call site needs in order to allocate from one cache of a heap, found in one look-up.
//!
//! | For | The owner is | The detail is |
//! |---|---|---|
//! | `kmalloc()` | The return address | The size, or the size class |
//! | A moved cache | Its handle | The return address; or 0 for a free |
//! | Any other cache | Its tracker | The return address |
//!
//! Any context, unless noted.

use super::{Cache, Fast};
use crate::{
    account::{Account, Counts},
    slab::Mark,
    sys::{
        gfp::Gfp,
        global::Loading,
        shortcuts::{Open, Shortcuts},
    },
};
use core::ptr::{self, NonNull};

/// Even a large file system has only some hundreds of routes in use, so most have a chain alone.
const CHAINS: usize = 8192;

static ROUTES: Shortcuts<Route, CHAINS> = Shortcuts::new();

/// What every route relies on.
pub(crate) type Routes = Open<Route, CHAINS>;

/// The way from one call site to one cache.
///
/// # Invariants
///
/// It is used only while its cache exists. That cache has a tracker, whose account is `account`, and
/// gave `mark`. `counts` are the counters of that mark.
pub(crate) struct Route {
    /// It is not `'static`, but lasts as long as the route is used.
    fast: Fast<'static>,
    account: NonNull<Account>,
    pub(super) counts: Counts,
    /// `__GFP_ACCOUNT` for a moved cache with `SLAB_ACCOUNT`.
    pub(crate) accounting: Gfp,
    pub(super) mark: Mark,
}

// SAFETY: The pointers stand for shared references to values that are `Sync`.
unsafe impl Send for Route {}
// SAFETY: As above.
unsafe impl Sync for Route {}

impl Route {
    /// The result must outlive every cache of a heap.
    pub(crate) fn install(loading: &Loading) -> Routes {
        ROUTES.open(loading)
    }

    /// The route for a key, if it has been added and is quick to find.
    ///
    /// # Safety
    ///
    /// `owner` lasts for `'a`, so that its routes are not removed.
    #[inline(always)]
    pub(crate) unsafe fn find<'a>(owner: usize, detail: usize) -> Option<&'a Self> {
        // SAFETY: The table is open while clients can call.
        unsafe { ROUTES.find(owner, detail) }
    }

    /// Adds the route to `cache` for the real return address `caller`, or for 0, and returns it. That
    /// may fail for lack of memory. `gfp` is that of the caller's allocation.
    ///
    /// # Safety
    ///
    /// As for [`Self::find`]. The routes of `owner` are removed before `cache` is destroyed.
    #[cold]
    pub(crate) unsafe fn add<'a>(
        (owner, detail): (usize, usize),
        cache: &Cache,
        caller: usize,
        gfp: Gfp,
        accounting: Gfp,
    ) -> Option<&'a Self> {
        let tracker = cache.tracker()?;
        // SAFETY: The requirement is the same.
        let find = || unsafe { Self::find(owner, detail) };
        find().or_else(|| {
            let mark = match caller {
                0 => tracker.enter(0, gfp),
                _ => tracker.lasting_mark(caller, gfp)?,
            };
            // INVARIANT: The route goes before the cache does.
            let route = Self {
                // SAFETY: By the caller's promise the cache outlives every use of the route.
                fast: unsafe { &*ptr::from_ref(cache) }.fast(),
                account: (&*tracker.account).into(),
                // SAFETY: The cache keeps its account, and so the table of counters.
                counts: unsafe { tracker.account.counts(mark)?.alias() },
                accounting,
                mark,
            };
            ROUTES.add(owner, detail, route);
            find()
        })
    }

    /// Makes later look-ups miss the routes that `owner` has now. Not from NMI.
    pub(crate) fn close(owner: usize) {
        ROUTES.close(owner);
    }

    /// Removes the routes of each owner that `is_gone`. Not from NMI.
    pub(crate) fn remove(is_gone: impl Fn(usize) -> bool) {
        ROUTES.remove(is_gone);
    }

    /// The cache that it leads to.
    #[inline(always)]
    pub(crate) fn cache(&self) -> &Cache {
        self.fast.cache
    }

    /// The way to that cache's fast paths.
    #[inline(always)]
    pub(super) fn fast(&self) -> Fast<'_> {
        self.fast
    }

    /// The account of that cache's heap.
    #[inline(always)]
    pub(crate) fn account(&self) -> &Account {
        // SAFETY: By the invariant the cache exists, and it keeps its account.
        unsafe { self.account.as_ref() }
    }
}
