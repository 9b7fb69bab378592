// SPDX-License-Identifier: GPL-2.0

//! Tier 4: making slabs from pages, within the cache's limit, and giving them back.
//!
//! Every function needs `may_lock`, unless noted. The caller must hold no CPU cache and no node
//! lock, because making a slab may reclaim and runs the client's constructor.

mod pending;

use super::common::{Common, Counter, Role, TOTAL_PAGES};
use crate::{
    policy::{flags::Flags, shape::SlabShape},
    slab::{FreeList, Slab, SlabList},
    sys::{
        gfp::Gfp,
        numa::Node,
        page::{Block, MACHINE},
        trace,
    },
};
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use kernel::prelude::*;
use pending::PendingSlabs;

/// Why a cache could not grow.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum NoSlab {
    Memory,
    Limit,
    Constructor,
}

/// A request for a new slab.
#[derive(Clone, Copy)]
pub(crate) struct Growth {
    /// Where the page allocator looks first.
    pub(crate) node: Node,
    /// How hard the page allocator tries.
    pub(crate) page_gfp: Gfp,
    /// The client's flags, for the constructor.
    pub(crate) gfp: Gfp,
    /// The slab is for the reserve, and not for the node that its pages turn out to be on.
    pub(crate) for_reserve: bool,
}

/// Where one cache's slabs come from and go back to.
pub(crate) struct SlabSource {
    /// The pages of all slabs, including those that are being made or are pending release.
    pages: AtomicUsize,
    next_colour: AtomicUsize,
    /// The slabs that wait to be released. Only a cache that [`Common::releases_later`] has any.
    pending: Option<Pin<KBox<PendingSlabs>>>,
}

impl SlabSource {
    /// Makes the source of a cache. `worker` is called with the cache's id, and must call
    /// [`Self::release_pending`]. May sleep.
    pub(crate) fn new(common: &Common, worker: fn(u32)) -> Result<Self> {
        let mut pending = None;
        if common.releases_later() {
            pending = Some(PendingSlabs::new(common, worker)?);
        }
        Ok(Self {
            pages: AtomicUsize::new(0),
            next_colour: AtomicUsize::new(0),
            pending,
        })
    }

    /// Returns the pages that count towards the limit. Any context.
    pub(crate) fn pages(&self) -> usize {
        self.pages.load(Relaxed)
    }

    /// Returns the bytes that this takes outside the cache's own structure.
    pub(crate) fn bookkeeping_bytes(&self) -> usize {
        self.pending.as_ref().map_or(0, |_| PendingSlabs::bytes())
    }

    /// Returns whether the limit has room for a slab of the smallest size. Any context.
    pub(crate) fn has_room(&self, common: &Common) -> bool {
        self.pages() + common.geometry.fallback.pages() <= most_pages(common)
    }

    /// Makes a slab, which no node cache counts yet. May sleep if the flags allow it.
    pub(crate) fn grow(&self, common: &Common, growth: Growth) -> Result<FreeList, NoSlab> {
        // The constructor's module is gone, so a new slab could only leak.
        if common.callbacks.misses_dtor() {
            return Err(NoSlab::Constructor);
        }
        let (preferred, fallback) = (&common.geometry.preferred, &common.geometry.fallback);
        if preferred.order == fallback.order || growth.for_reserve {
            return self.make_slab(common, fallback, growth);
        }
        let page_gfp = growth.page_gfp.optional();
        match self.make_slab(common, preferred, Growth { page_gfp, ..growth }) {
            Err(NoSlab::Memory | NoSlab::Limit) => {}
            outcome => return outcome,
        }
        let list = self.make_slab(common, fallback, growth)?;
        common.count(Counter::OrderFallback, 1);
        Ok(list)
    }

    /// Makes and constructs a slab of one shape. Its pages count towards the limit before they are
    /// allocated, so that several CPUs cannot pass the limit together.
    #[allow(deprecated, reason = "rustc 1.85 has no `try_update`")]
    fn make_slab(
        &self,
        common: &Common,
        shape: &SlabShape,
        growth: Growth,
    ) -> Result<FreeList, NoSlab> {
        let unlimited = growth.page_gfp.any(Gfp::NOFAIL);
        let most = if unlimited {
            usize::MAX
        } else {
            most_pages(common)
        };
        let charge = |pages| Some(pages + shape.pages()).filter(|&pages| pages <= most);
        if self.pages.fetch_update(Relaxed, Relaxed, charge).is_err() {
            return Err(NoSlab::Limit);
        }
        let Some(list) = self.allocate(common, shape, growth) else {
            self.pages.fetch_sub(shape.pages(), Relaxed);
            return Err(NoSlab::Memory);
        };

        let slab = list.view();
        TOTAL_PAGES.fetch_add(shape.pages(), Relaxed);
        slab.page()
            .count_in_meminfo(common.has(Flags::RECLAIM_ACCOUNT), 1);
        common.count(Counter::AllocSlab, 1);
        if trace::follows_slabs() {
            trace::grow(common.name().as_c_str(), slab.page(), growth.gfp);
        }
        if common.construct(slab, growth.gfp) {
            return Ok(list);
        }
        // A new list has no link that could be damaged.
        if let Ok(slab) = list.into_slab(&common.geometry) {
            self.free_pages(common, slab);
        }
        Err(NoSlab::Constructor)
    }

    /// Gets the pages for a slab, and picks the node cache that it will belong to.
    fn allocate(&self, common: &Common, shape: &SlabShape, growth: Growth) -> Option<FreeList> {
        // Under `init_on_alloc` the pages come zeroed anyway. Unless something then writes to the
        // slots, they need not be zeroed again.
        let is_blank = common.zeroing.on_alloc(Gfp::NONE) && !common.tends_slots();
        let gfp = page_flags(common, growth.page_gfp)
            | accounting(common, growth.gfp)
            | Gfp::ZERO.when(is_blank);
        let block = Block::allocate(growth.node, gfp, shape.order)?;
        let role = if block.page().is_emergency() {
            Role::Emergency
        } else if growth.for_reserve {
            Role::Reserve
        } else {
            Role::Node(block.page().node())
        };
        let colour = if common.colours() > 1 {
            self.next_colour.fetch_add(1, Relaxed)
        } else {
            0
        };
        FreeList::new_slab(
            block,
            &common.geometry,
            role.index(),
            colour,
            growth.page_gfp,
        )
        .map(|list| if is_blank { list.blank() } else { list })
    }

    /// Returns whether a cache with a reserve failed to grow only because its cgroup is at its
    /// limit. It finds out by trying the same allocation without the charge.
    #[cold]
    pub(crate) fn cgroup_is_full(&self, common: &Common, node: Node, gfp: Gfp) -> bool {
        let (uncharged, order) = (
            page_flags(common, gfp.optional()),
            common.geometry.fallback.order,
        );
        accounting(common, gfp) != Gfp::NONE
            && common.tunables.reserve.get() > 0
            && Block::allocate(node, uncharged, order).is_some()
    }

    /// Takes back an empty slab of the node cache with this index that is still pending release.
    #[inline]
    pub(crate) fn reuse(&self, node_cache: usize) -> Option<FreeList> {
        self.pending.as_ref()?.reuse(node_cache).map(FreeList::of)
    }

    /// Releases empty slabs that no node cache counts any more, now or through the worker.
    #[inline(never)]
    pub(crate) fn discard(&self, common: &Common, mut slabs: SlabList) {
        if let Some(pending) = &self.pending {
            return pending.add(slabs);
        }
        while let Some(slab) = slabs.pop() {
            self.release(common, slab);
        }
    }

    /// Like [`Self::discard`], for slabs whose free lists are damaged and which must not be reused.
    pub(crate) fn discard_damaged(&self, common: &Common, slabs: SlabList) {
        match &self.pending {
            Some(pending) => pending.add_damaged(slabs),
            None => self.discard(common, slabs),
        }
    }

    /// Waits for a grace period, runs the destructors, and frees the pending slabs. May sleep.
    ///
    /// Only the worker may call this, or `destroy` once the worker can no longer find the cache.
    pub(crate) fn release_pending(&self, common: &Common) {
        if let Some(pending) = &self.pending {
            let by_rcu = common.has(Flags::TYPESAFE_BY_RCU);
            pending.release_all(by_rcu, |slab| self.release(common, slab));
        }
    }

    /// Waits until the worker has released the slabs that are pending now. May sleep.
    ///
    /// Returns false if a destructor is stuck, as it is when it needs a lock of the caller's.
    pub(crate) fn wait_for_release(&self) -> bool {
        self.pending.as_ref().is_none_or(|pending| pending.wait())
    }

    /// Runs the destructor and the last checks on each slot of an empty slab, and frees its pages.
    fn release(&self, common: &Common, slab: Slab) {
        if common.tends_slots() {
            for slot in slab.view().each_slot(&common.geometry) {
                common.destruct(slot);
                if let Some(pending) = &self.pending {
                    pending.note_progress();
                }
            }
        }
        self.free_pages(common, slab);
    }

    /// Gives the pages of an empty slab back to the page allocator, and stops counting them.
    fn free_pages(&self, common: &Common, slab: Slab) {
        // The destructor's module is gone. Something may still point to an object that was never
        // destructed, so the slab has to leak.
        if common.callbacks.misses_dtor() {
            return;
        }
        let pages = slab.view().shape(&common.geometry).pages();
        if let Some(block) = slab.into_block(&common.geometry) {
            if trace::follows_slabs() {
                trace::reclaim(common.name().as_c_str(), block.page());
            }
            block
                .page()
                .count_in_meminfo(common.has(Flags::RECLAIM_ACCOUNT), -1);
            drop(block);
            common.count(Counter::FreeSlab, 1);
            self.pages.fetch_sub(pages, Relaxed);
            TOTAL_PAGES.fetch_sub(pages, Relaxed);
        }
    }
}

/// Returns the GFP flags for a slab's pages, without `__GFP_ACCOUNT`. `effort` says how hard to
/// try.
fn page_flags(common: &Common, effort: Gfp) -> Gfp {
    let flag = |flag, gfp: Gfp| gfp.when(common.has(flag));
    effort.effort()
        | (effort & Gfp::THISNODE)
        | flag(Flags::CACHE_DMA, Gfp::DMA)
        | flag(Flags::CACHE_DMA32, Gfp::DMA32)
        | flag(Flags::RECLAIM_ACCOUNT, Gfp::RECLAIMABLE)
}

/// Returns the cache's limit in pages.
fn most_pages(common: &Common) -> usize {
    match common.tunables.limit.get() {
        0 => usize::MAX,
        bytes => bytes / MACHINE.page_size,
    }
}

/// `__GFP_ACCOUNT` if the caller's cgroup is to pay for the slab that an allocation with `gfp` makes.
fn accounting(common: &Common, gfp: Gfp) -> Gfp {
    Gfp::ACCOUNT.when(common.has(Flags::ACCOUNT) || gfp.any(Gfp::ACCOUNT))
}
