// SPDX-License-Identifier: GPL-2.0

//! Counts the blocks of pages that one module's heap has handed out. Any context, unless noted.

use super::{checked::Checks, classes::ByOrder};
use crate::{
    account::{Account, Tracker},
    attach::{self, Extent},
    debug::Reporter,
    lone::Lone,
    policy::shape::order_for,
    slab::{Large, Mark, Object},
    sys::{
        gfp::{Gfp, Patience},
        page::MACHINE,
    },
};
use core::ptr;
use kernel::{
    prelude::*,
    sync::{rcu, Arc},
};

/// The figures of a heap's large allocations. Each of those has this value's address beside its mark.
///
/// The heap stays until a grace period after the last of them has gone back to the page allocator,
/// or until `rust_slab.ko` unloads, after which none is recognised.
pub(crate) struct Blocks {
    pub(crate) tracker: Arc<Tracker>,
    /// For the heap's bad frees that concern no cache.
    pub(crate) reporter: Arc<Reporter>,
    pub(crate) checks: Checks,
    held: ByOrder,
}

impl Blocks {
    /// There is no block yet. May sleep.
    pub(crate) fn new(account: Arc<Account>) -> Result<Self> {
        let (name, flags) = (account.name, account.debug.flags);
        let tracker = Tracker::new(account, 0, Patience::Sleeps)?;
        let reporter = Arc::new(Reporter::new(name, Some(tracker.clone())), GFP_KERNEL)?;
        Ok(Self {
            checks: Checks::new(flags, reporter.clone())?,
            reporter,
            tracker,
            held: ByOrder::new(),
        })
    }

    /// Makes and counts a large allocation. `self` lies in its heap, and its tracker gave `mark`.
    pub(crate) fn alloc(&self, size: usize, gfp: Gfp, node: i32, mark: Mark) -> Option<Object> {
        let checked = self.checks.alloc(size, gfp, node);
        let Some(object) = checked.and_then(Lone::into_object) else {
            return self.track(super::alloc_plain(size, gfp, node)?, mark, gfp);
        };
        // It counts as it would without its red zone or guard pages.
        Lone::track(
            &object,
            mark,
            MACHINE.page_size << order_for(size, &MACHINE),
            gfp,
        );
        Some(object)
    }

    fn track(&self, object: Object, mark: Mark, gfp: Gfp) -> Option<Object> {
        let large = Large::find(object.into_pointer()).ok()?;
        large.set_mark(mark, ptr::from_ref(self).expose_provenance());
        self.held.add(large.page().order(), 1);
        let (start, bytes) = (large.page().address(), large.page().bytes());
        self.tracker.allocated(mark, bytes);
        attach::heap_allocated(&self.tracker.account, start, bytes, Extent::Block, gfp);
        large.into_pointer().into_object()
    }

    /// Where an allocation is counted, if a module's heap has it.
    pub(super) fn counting<'a>(large: &Large, _: &'a rcu::Guard) -> Option<&'a Self> {
        // SAFETY: Only `track` stores an address. The heap still holds the block, so it stays until
        // the read-side critical section ends.
        unsafe { ptr::with_exposed_provenance::<Self>(large.marked_by()).as_ref() }
    }

    /// Counts the free of a block of this order.
    pub(super) fn freed(&self, mark: Mark, order: u32) {
        self.held.add(order, -1);
        self.tracker.freed(mark, MACHINE.page_size << order);
    }

    /// Counts a free that [`Self::finished`] will complete.
    pub(super) fn deferred(&self, mark: Mark, order: u32) {
        self.tracker.deferred(mark, MACHINE.page_size << order);
    }

    /// Counts the end of a deferred free.
    pub(super) fn finished(&self, order: u32) {
        self.held.add(order, -1);
        self.tracker.finished(MACHINE.page_size << order);
    }

    /// The blocks of this order that the heap holds. That includes those whose free is deferred.
    pub(crate) fn count(&self, order: u32) -> usize {
        self.held.get(order)
    }
}
