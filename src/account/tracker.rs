// SPDX-License-Identifier: GPL-2.0

//! Between call sites and the marks that objects keep in their states.

use super::{
    sites::{Key, Site, EXTRA_BYTES, FREES, OTHER},
    Account,
};
use crate::{
    slab::Mark,
    sys::{
        gfp::{Gfp, Patience},
        global::Loading,
        shortcuts::{Open, Shortcuts},
        stack,
    },
};
use core::ptr;
use kernel::{prelude::*, sync::Arc};

const CHAINS: usize = 2048;

/// The marks that [`Tracker::enter`] has given, by tracker and caller.
static MARKS: Shortcuts<Mark, CHAINS> = Shortcuts::new();

/// What every tracker relies on.
pub(crate) type Trackers = Open<Mark, CHAINS>;

/// Counts the objects of one cache, or one heap's large allocations, in their heap's account.
///
/// An allocation is counted, and later its free, with the tracker that gave its mark.
pub(crate) struct Tracker {
    pub(crate) account: Arc<Account>,
    /// The size of its objects, or 0 if they differ.
    size: usize,
    /// The mark of the callers that are not known, or for which there was no room.
    other: Mark,
}

impl Tracker {
    /// The result must outlive every tracker.
    pub(crate) fn install(loading: &Loading) -> Trackers {
        MARKS.open(loading)
    }

    /// A tracker for objects of `size`, or of any size if that is 0. Needs `may_lock`.
    pub(crate) fn new(account: Arc<Account>, size: usize, patience: Patience) -> Result<Arc<Self>> {
        account.sites.top_up(patience);
        let other = account.sites.enter(Key {
            caller: OTHER,
            size,
            is_pinned: false,
        });
        let tracker = Self {
            other: other.ok_or(ENOMEM)?,
            account,
            size,
        };
        Ok(Arc::new(tracker, patience.flags())?)
    }

    /// A number that no other tracker has while this one lives.
    #[inline(always)]
    pub(crate) fn address(&self) -> usize {
        ptr::from_ref(self).addr()
    }

    /// The call site that `mark` stands for.
    pub(crate) fn site_of(&self, mark: Mark) -> Option<&Site> {
        self.account.sites.site(mark)
    }

    /// The mark of `caller`, which is added if need be. A `caller` of 0 stands for an unknown one.
    /// `gfp` is that of its allocation.
    pub(crate) fn enter(&self, caller: usize, gfp: Gfp) -> Mark {
        // SAFETY: The table is open while trackers exist, and only `drop` removes this one's entries.
        let known = |caller| unsafe { MARKS.find(self.address(), caller) }.copied();
        if caller == 0 {
            return self.other;
        }
        known(caller).unwrap_or_else(|| {
            // A tracer's trampoline is never added, so it always comes this far.
            let caller = stack::untraced(caller);
            let add = |&mark: &Mark| MARKS.add(self.address(), caller, mark);
            let mark = known(caller).or_else(|| self.lasting_mark(caller, gfp).inspect(add));
            mark.unwrap_or(self.other)
        })
    }

    /// The mark that the real return address `caller` has for good, unless there is no room for it at
    /// the moment. This takes long, so the result is worth keeping.
    pub(crate) fn lasting_mark(&self, caller: usize, gfp: Gfp) -> Option<Mark> {
        let key = Key {
            caller,
            size: self.size,
            is_pinned: false,
        };
        let when_full = || self.account.sites.is_full().then_some(self.other);
        self.mark_of(key, gfp).or_else(when_full)
    }

    fn mark_of(&self, key: Key, gfp: Gfp) -> Option<Mark> {
        if let Some(patience) = gfp.patience() {
            self.account.sites.top_up(patience);
        }
        self.account.sites.enter(key)
    }

    /// A mark for the same site as `mark`, which also says that the object must not be moved.
    /// May sleep.
    pub(crate) fn pinned(&self, mark: Mark) -> Option<Mark> {
        let key = Key {
            is_pinned: true,
            ..self.account.sites.key(mark)?
        };
        self.mark_of(key, Gfp::KERNEL)
    }

    /// Whether `mark` is from [`Self::pinned`].
    pub(crate) fn is_pinned(&self, mark: Mark) -> bool {
        (self.account.sites.key(mark)).is_some_and(|key| key.is_pinned)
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
        let Some(counts) = self.account.counts(mark) else {
            return;
        };
        if bytes != self.size {
            counts.add::<EXTRA_BYTES>(bytes.wrapping_sub(self.size));
        }
        if self.account.allocated(counts, bytes) {
            self.account.settle();
        }
    }

    #[inline]
    fn count_free(&self, mark: Mark, bytes: usize) {
        if let Some(counts) = self.account.counts(mark) {
            if bytes != self.size {
                counts.add::<EXTRA_BYTES>(self.size.wrapping_sub(bytes));
            }
            counts.count::<FREES>();
        }
    }

    /// Counts the free of an allocation that had this mark.
    #[inline]
    pub(crate) fn freed(&self, mark: Mark, bytes: usize) {
        self.count_free(mark, bytes);
        if self.account.meter.give_back(bytes) {
            self.account.settle();
        }
    }

    /// Counts a free that [`Self::finished`] will complete. The bytes wait until then.
    pub(crate) fn deferred(&self, mark: Mark, bytes: usize) {
        // This comes first, so that the heap never looks empty in between.
        self.account.meter.deferred(bytes);
        self.count_free(mark, bytes);
    }

    /// Counts the end of a deferred free.
    pub(crate) fn finished(&self, bytes: usize) {
        self.account.meter.finished(bytes);
    }
}

impl Drop for Tracker {
    fn drop(&mut self) {
        MARKS.remove(|owner| owner == self.address());
    }
}
