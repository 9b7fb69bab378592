// SPDX-License-Identifier: GPL-2.0

//! Counts the blocks of pages that one module's heap has handed out. Any context, unless noted.

use crate::{
    account::{Account, Tracker},
    debug::Reporter,
    slab::{Large, Mark, Object},
    sys::page::MACHINE,
};
use core::{
    ptr,
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
};
use kernel::{
    prelude::*,
    sync::{rcu, Arc},
};

const ORDERS: usize = MACHINE.max_order as usize + 1;

/// The owner of a heap's large allocations, each of which has its address beside its mark.
///
/// Its heap stays until a grace period after the last of them is freed, or until `rust_slab.ko`
/// unloads, after which none is recognised.
pub(crate) struct Blocks {
    pub(super) tracker: Arc<Tracker>,
    /// For the heap's bad frees that concern no cache.
    pub(crate) reporter: Reporter,
    live: [AtomicUsize; ORDERS],
}

impl Blocks {
    /// An owner of nothing yet. May sleep.
    pub(super) fn new(account: Arc<Account>) -> Result<Self> {
        let name = account.name;
        let tracker = Tracker::new(account)?;
        Ok(Self {
            reporter: Reporter::new(name, Some(tracker.clone())),
            tracker,
            live: [const { AtomicUsize::new(0) }; ORDERS],
        })
    }

    /// Counts a new large allocation. `self` lies in its heap, which gave `mark`.
    pub(super) fn track(&self, object: Object, mark: Mark) -> Option<Object> {
        let large = Large::find(object.into_pointer()).ok()?;
        large.set_mark(mark, ptr::from_ref(self).expose_provenance());
        if let Some(live) = self.live.get(large.page().order() as usize) {
            live.fetch_add(1, Relaxed);
        }
        self.tracker.allocated(mark, large.page().bytes());
        large.into_pointer().into_object()
    }

    /// The owner and the mark of a live allocation, if a module's heap has it.
    pub(in crate::heap) fn owning<'a>(
        large: &Large,
        _: &'a rcu::Guard,
    ) -> Option<(&'a Self, Mark)> {
        let (mark, owner) = large.mark()?;
        // SAFETY: Only `track` sets a mark. The allocation is live, so its heap stays until the
        // read-side critical section ends.
        Some((unsafe { &*ptr::with_exposed_provenance(owner) }, mark))
    }

    /// Counts the free of a block of this order.
    pub(in crate::heap) fn freed(&self, mark: Mark, order: u32) {
        if let Some(live) = self.live.get(order as usize) {
            live.fetch_sub(1, Relaxed);
        }
        self.tracker.freed(mark, MACHINE.page_size << order);
    }

    /// The live blocks of this order.
    pub(crate) fn count(&self, order: u32) -> usize {
        let live = self.live.get(order as usize);
        live.map_or(0, |live| live.load(Relaxed))
    }
}
