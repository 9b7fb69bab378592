// SPDX-License-Identifier: GPL-2.0

//! The reserve is a set of empty slabs that a cache keeps for allocations that cannot sleep, for
//! when the page allocator has nothing. Everything here may sleep, unless noted.
//!
//! The `reserving` mutex is held while slabs are allocated and constructed. So reclaim must never
//! take it, and it comes before the cache's `reaping` mutex and every spinlock.

use super::{
    common::{Counter, Role},
    placement::Placement,
    source::Growth,
    tiers::Tiers,
};
use crate::{
    policy::shape::SlabShape,
    slab::Slot,
    sys::{
        context,
        gfp::Gfp,
        mutex::CallbackMutex,
        numa::Node,
        page::{self, MACHINE},
        work::{Kind, WorkItem},
    },
};
use kernel::{prelude::*, static_lock_class};

/// Returns whether a reserve of `objects` can be had, under a `limit` in bytes that may be 0 for
/// none.
///
/// `shape` is the cache's smallest slab. The reserve is made of those, since they are the easiest
/// to replace.
pub(super) fn fits(objects: usize, limit: usize, shape: &SlabShape) -> bool {
    let slabs = objects.div_ceil(shape.packing.slots.max(1));
    let pages = slabs.saturating_mul(shape.pages());
    pages <= page::total_pages() / 2 && (limit == 0 || pages <= limit / MACHINE.page_size)
}

/// Keeps the node cache with [`Role::Reserve`] stocked.
#[pin_data]
pub(super) struct Reserve {
    work: WorkItem,
    /// This is held while the reserve is filled, and while its size or the cache's limit changes.
    #[pin]
    reserving: CallbackMutex,
}

impl Reserve {
    /// Makes an empty reserve. `worker` is called with the cache's id, and must call
    /// [`Self::top_up`].
    pub(super) fn new(tiers: &Tiers, worker: fn(u32)) -> Result<impl PinInit<Self>> {
        let constructs = tiers.common.callbacks.constructs();
        let kind = Kind::calling_client(constructs);
        let work = WorkItem::new(worker, tiers.common.geometry.id, kind)?;
        let reserving =
            CallbackMutex::new(c"rust_slab reserving", static_lock_class!(), constructs)?;
        Ok(pin_init!(Self { work, reserving <- reserving }))
    }

    /// Counts an allocation from the reserve, and has the worker replace it. Any context.
    pub(super) fn note_use(&self, tiers: &Tiers) {
        tiers.common.count(Counter::AllocFromReserve, 1);
        self.work.queue(0);
    }

    /// Has the worker fill the reserve, if it is short. Any context.
    pub(super) fn top_up_later(&self, tiers: &Tiers) {
        if empty_slabs(tiers) < tiers.common.reserve_slabs() {
            self.work.queue(0);
        }
    }

    /// Fills the reserve as far as memory allows. The next tick asks for the rest.
    pub(super) fn top_up(&self, tiers: &Tiers) {
        let _reserving = self.reserving.lock();
        let _ = fill(tiers);
    }

    /// Sets the reserve to this many objects. Keeps the old one if the new one cannot be filled.
    pub(super) fn resize(&self, tiers: &Tiers, objects: usize) -> Result {
        let _reserving = self.reserving.lock();
        let (tunables, shape) = (&tiers.common.tunables, &tiers.common.geometry.fallback);
        if !fits(objects, tunables.limit.get(), shape) {
            return Err(EINVAL);
        }
        let old = tunables.reserve.get();
        tunables.reserve.set(objects);
        let filled = fill(tiers);
        if filled.is_err() {
            tunables.reserve.set(old);
            // If the old one is short too, the next tick tries again.
            let _ = fill(tiers);
        }
        filled
    }

    /// Sets the cache's limit, unless the reserve would not fit in it.
    pub(super) fn set_limit(&self, tiers: &Tiers, bytes: usize) -> Result {
        let _reserving = self.reserving.lock();
        let (tunables, shape) = (&tiers.common.tunables, &tiers.common.geometry.fallback);
        if !fits(tunables.reserve.get(), bytes, shape) {
            return Err(EINVAL);
        }
        tunables.limit.set(bytes);
        Ok(())
    }
}

/// Returns how many slabs of the reserve have no object in use. Any context.
pub(super) fn empty_slabs(tiers: &Tiers) -> usize {
    tiers
        .nodes
        .of(Role::Reserve)
        .map_or(0, |it| it.empty_slabs())
}

/// Takes a free slot from a partly used slab of the reserve, if the reserve can do without it and
/// the caller accepts any node.
///
/// A slab stays with the reserve after objects have been taken from it, while a new one replaces
/// it. Without this, the free slots of such slabs could use up the cache's limit.
pub(super) fn take_spare(tiers: &Tiers, placement: Placement) -> Option<Slot> {
    let reserve = tiers.nodes.of(Role::Reserve)?;
    if placement.strict || reserve.slabs() == reserve.empty_slabs() {
        return None;
    }
    tiers.with_nodes(|nodes| {
        let promised = tiers.common.tunables.reserve.get();
        let stocked = reserve.empty_slabs() >= tiers.common.reserve_slabs();
        if !stocked && nodes.snapshot(reserve, true).free <= promised {
            return None;
        }
        nodes.take_slot_in_partial_slab(reserve)
    })
}

/// Releases empty slabs until the reserve is no larger than its setting.
pub(super) fn shed(tiers: &Tiers) {
    let Some(reserve) = tiers.nodes.of(Role::Reserve) else {
        return;
    };
    while reserve.empty_slabs() > tiers.common.reserve_slabs() {
        tiers.with_nodes(|nodes| nodes.give_up_excess(reserve));
        context::cond_resched();
    }
}

/// Grows or shrinks the reserve to its setting. The caller holds `reserving`.
fn fill(tiers: &Tiers) -> Result {
    let common = &tiers.common;
    let gfp = Gfp::KERNEL | Gfp::RETRY_MAYFAIL | Gfp::NOWARN | Gfp::NOMEMALLOC;
    let growth = Growth {
        node: Node::local(),
        page_gfp: gfp,
        gfp,
        for_reserve: true,
    };
    shed(tiers);
    while empty_slabs(tiers) < common.reserve_slabs() {
        let slab = match tiers.source.reuse(Role::Reserve.index()) {
            Some(slab) => slab,
            None => tiers.source.grow(common, growth).map_err(|_| ENOMEM)?,
        };
        tiers.with_nodes(|nodes| {
            nodes.count_new_slab(slab.view());
            nodes.put_slab(slab.into_slab(&common.geometry));
        });
    }
    Ok(())
}
