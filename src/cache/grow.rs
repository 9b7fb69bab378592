// SPDX-License-Identifier: GPL-2.0

//! Tier 4: making slabs. Any context that the GFP flags allow and that `may_lock`; no lock held.

use super::{stats::TOTAL_PAGES, Cache, Counter, Pool};
use crate::{
    debug::Checkers,
    policy::{flags::Flags, shape::Shape},
    slab::{FreeList, SlabView},
    sys::{
        gfp::Gfp,
        numa::Node,
        page::{Block, MACHINE},
        trace,
    },
};
use core::sync::atomic::Ordering::Relaxed;

/// Why a cache could not grow.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum NoSlab {
    Memory,
    Limit,
    Constructor,
}

impl Cache {
    /// Makes a slab for the pool of the node where its pages turn out to be, or else for `reserve`.
    ///
    /// `effort` is for the page allocator, and the caller's `gfp` for the constructor.
    pub(super) fn grow(
        &self,
        node: Node,
        effort: Gfp,
        gfp: Gfp,
        reserve: Option<&Pool>,
    ) -> Result<FreeList, NoSlab> {
        let (preferred, fallback) = (&self.geometry.preferred, &self.geometry.fallback);
        // A large block is a convenience, and not worth any reclaim.
        if preferred.order > fallback.order && reserve.is_none() {
            match self.make_slab(preferred, node, effort.effortless(), gfp, None) {
                Err(NoSlab::Memory | NoSlab::Limit) => {}
                outcome => return outcome,
            }
            let made = self.make_slab(fallback, node, effort, gfp, None);
            return made.inspect(|_| self.count(Counter::OrderFallback, 1));
        }
        self.make_slab(fallback, node, effort, gfp, reserve)
    }

    fn make_slab(
        &self,
        shape: &Shape,
        node: Node,
        effort: Gfp,
        gfp: Gfp,
        reserve: Option<&Pool>,
    ) -> Result<FreeList, NoSlab> {
        let most = match self.tunables.limit.get() {
            limit @ 1.. if !effort.any(Gfp::NOFAIL) => limit / MACHINE.page_size,
            _ => usize::MAX,
        };
        let charge = |pages| Some(pages + shape.pages()).filter(|&pages| pages <= most);
        self.pages
            .fetch_update(Relaxed, Relaxed, charge)
            .map_err(|_| NoSlab::Limit)?;
        let Some((list, pool)) = self.carve(shape, node, effort, reserve) else {
            self.pages.fetch_sub(shape.pages(), Relaxed);
            return Err(NoSlab::Memory);
        };

        let slab = list.view();
        TOTAL_PAGES.fetch_add(shape.pages(), Relaxed);
        slab.page()
            .account(self.flags().any(Flags::RECLAIM_ACCOUNT), 1);
        self.count(Counter::AllocSlab, 1);
        trace::grow(self.name().as_c_str(), slab.page(), gfp);
        if !self.construct(slab, gfp) {
            // A fresh list has no link that could be damaged.
            list.into_slab(&self.geometry)
                .into_iter()
                .for_each(|slab| self.free_pages(slab));
            return Err(NoSlab::Constructor);
        }
        pool.count_slab(self.is_fallback(slab), 1);
        if pool.released_lately() {
            self.lock(pool).retention().grew();
        }
        Ok(list)
    }

    fn carve<'a>(
        &'a self,
        shape: &Shape,
        node: Node,
        effort: Gfp,
        reserve: Option<&'a Pool>,
    ) -> Option<(FreeList, &'a Pool)> {
        let flag = |flag, gfp: Gfp| gfp.when(self.flags().any(flag));
        let gfp = effort.effort()
            | (effort & Gfp::THISNODE)
            | flag(Flags::CACHE_DMA, Gfp::DMA)
            | flag(Flags::CACHE_DMA32, Gfp::DMA32)
            | flag(Flags::RECLAIM_ACCOUNT, Gfp::RECLAIMABLE)
            | flag(Flags::ACCOUNT, Gfp::ACCOUNT);
        let block = Block::allocate(node, gfp, shape.order)?;
        let pool = match block.page() {
            page if page.is_emergency() => self.emergency_pool(),
            page => reserve.or_else(|| self.pool(page.node().index())),
        }?;
        let colour = if self.colours() > 1 {
            self.next_colour.fetch_add(1, Relaxed)
        } else {
            0
        };
        Some((
            FreeList::new_slab(block, &self.geometry, pool.index, colour, effort)?,
            pool,
        ))
    }

    pub(super) fn is_fallback(&self, slab: SlabView<'_>) -> bool {
        slab.shape(&self.geometry).order != self.geometry.preferred.order
    }

    /// Whether slots need work when their slab is made or given back. Most never do.
    pub(super) fn tends_slots(&self) -> bool {
        Checkers::PRESENT || self.debugger.is_some() || self.callbacks.constructs()
    }

    /// Prepares each slot of a new slab, or none.
    fn construct(&self, slab: SlabView<'_>, gfp: Gfp) -> bool {
        if !self.tends_slots() {
            return true;
        }
        let slots = || slab.each_slot(&self.geometry);
        let made = slots()
            .inspect(|&slot| {
                _ = self
                    .debugger
                    .as_ref()
                    .map(|debugger| debugger.prepare(slot))
            })
            .take_while(|&slot| self.callbacks.construct(slot, gfp))
            .map(|slot| self.checkers.made(slot, gfp))
            .count();
        if made < slab.slots() {
            slots().take(made).for_each(|slot| self.destruct(slot));
        }
        made == slab.slots()
    }
}
