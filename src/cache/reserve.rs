// SPDX-License-Identifier: GPL-2.0

//! A cache's limit, and the slabs that it sets aside for allocations that cannot sleep.

use super::{allocate::Placement, worker::Chore, Cache, Counter, Pool};
use crate::{
    policy::shape::Shape,
    slab::Slot,
    sys::{
        context,
        gfp::Gfp,
        numa::Node,
        page::{self, MACHINE},
    },
};
use kernel::prelude::*;

/// The reserve is made of the smallest slabs, which are the easiest to replace.
fn slabs_for(objects: usize, shape: &Shape) -> usize {
    objects.div_ceil(shape.fit.slots.max(1))
}

/// Whether a reserve of `objects` can be had, under a `limit` in bytes that may be 0 for none.
pub(super) fn fits(objects: usize, limit: usize, shape: &Shape) -> bool {
    let pages = slabs_for(objects, shape).saturating_mul(shape.pages());
    pages <= page::total_pages() / 2 && (limit == 0 || pages <= limit / MACHINE.page_size)
}

impl Cache {
    /// The empty slabs that the reserve should have.
    pub(super) fn reserve_slabs(&self) -> usize {
        slabs_for(self.tunables.reserve.get(), &self.geometry.fallback)
    }

    pub(super) fn reserve_is_short(&self) -> bool {
        self.reserve_pool()
            .is_some_and(|pool| pool.empty_slabs() < self.reserve_slabs())
    }

    /// Needs `may_lock`.
    #[cold]
    pub(super) fn take_from_reserve(&self, gfp: Gfp, placement: Placement) -> Option<Slot> {
        let slot =
            self.take_special(self.reserve_pool().filter(|_| !gfp.may_sleep()), placement)?;
        self.count(Counter::AllocFromReserve, 1);
        self.worker.ask(Chore::TopUp);
        Some(slot)
    }

    /// May sleep.
    pub(super) fn top_up_reserve(&self) -> Result {
        let _reserving = self.reserving.lock();
        self.fill_reserve()
    }

    /// Gives back the empty slabs that the reserve has too many of. May sleep.
    pub(super) fn shed_reserve(&self) {
        let too_full = |pool: &&Pool| pool.empty_slabs() > self.reserve_slabs();
        while let Some(pool) = self.reserve_pool().filter(too_full) {
            // Unlocking a pool gives back a batch of its surplus.
            drop(self.lock_uncounted(pool));
            context::cond_resched();
        }
    }

    fn fill_reserve(&self) -> Result {
        let gfp = Gfp::KERNEL | Gfp::RETRY_MAYFAIL | Gfp::NOWARN | Gfp::NOMEMALLOC;
        self.shed_reserve();
        while self.reserve_is_short() {
            let list = self
                .grow(Node::local(), gfp, gfp, self.reserve_pool())
                .map_err(|_| ENOMEM)?;
            self.shelve_free_list(list);
        }
        Ok(())
    }

    /// Keeps the old reserve if the new one cannot be filled. May sleep.
    pub(crate) fn set_reserve(&self, objects: usize) -> Result {
        let _reserving = self.reserving.lock();
        if !fits(objects, self.tunables.limit.get(), &self.geometry.fallback) {
            return Err(EINVAL);
        }
        let old = self.tunables.reserve.get();
        self.tunables.reserve.set(objects);
        self.fill_reserve().inspect_err(|_| {
            self.tunables.reserve.set(old);
            // If the old one is short too, the next tick tries again.
            let _ = self.fill_reserve();
        })
    }

    /// A cache that is over its new limit keeps its live objects, and cannot grow. May sleep.
    pub(crate) fn set_limit(&self, bytes: usize) -> Result {
        let reserving = self.reserving.lock();
        if !fits(self.tunables.reserve.get(), bytes, &self.geometry.fallback) {
            return Err(EINVAL);
        }
        self.tunables.limit.set(bytes);
        drop(reserving);
        if bytes != 0 && self.bytes() > bytes {
            self.shrink();
        }
        Ok(())
    }
}
