// SPDX-License-Identifier: GPL-2.0

//! A node cache, and the figures that can be read without its lock, in any context.

use super::stock::Stock;
use crate::{
    cache::common::Role,
    policy::{fullness::Fullness, magazine::Holes},
    slab::Geometry,
    sys::lock::{new_irq_lock, IrqLock},
};
use core::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use kernel::{new_mutex, prelude::*, sync::Mutex};

/// Figures of the [`Stock`] that can be read without the node lock. Each holder of the lock updates
/// them before it unlocks.
#[derive(Default)]
struct Gauges {
    sparse: AtomicUsize,
    empty: AtomicUsize,
    depot: AtomicUsize,
    depot_capacity: AtomicUsize,
    has_stock: AtomicBool,
    released_lately: AtomicBool,
}

/// What one cache keeps for one memory node, as SLUB's `kmem_cache_node` and barn do.
#[pin_data]
#[repr(align(64))]
pub(crate) struct NodeCache {
    pub(crate) role: Role,
    pub(crate) index: usize,
    #[pin]
    pub(super) stock: IrqLock<Stock>,
    gauges: Gauges,
    /// The numbers of its slabs of the preferred size and of the fallback size, wherever they are.
    slabs: [AtomicUsize; 2],
    /// The number of CPUs whose home node this is, and that have a magazine.
    cpus: AtomicUsize,
}

impl NodeCache {
    /// Adds `change`, which is 1 or -1, to the number of slabs of one size.
    pub(super) fn count_slab(&self, is_fallback: bool, change: isize) {
        let [preferred, fallback] = &self.slabs;
        let slabs = if is_fallback { fallback } else { preferred };
        slabs.fetch_add(change as usize, Relaxed);
    }

    /// Brings the gauges up to date, before the lock is dropped.
    #[inline]
    pub(super) fn publish(&self, stock: &Stock) {
        let (lists, depot, gauges) = (&stock.lists, &stock.depot, &self.gauges);
        let sparse = lists.len(Fullness::UnderHalf) + lists.len(Fullness::NearlyEmpty);
        let empty = lists.len(Fullness::Empty);
        let has_stock = lists.partial_len() + empty + depot.len() > 0;
        gauges.sparse.store(sparse, Relaxed);
        gauges.empty.store(empty, Relaxed);
        gauges.depot.store(depot.len(), Relaxed);
        gauges.depot_capacity.store(depot.capacity(), Relaxed);
        gauges.has_stock.store(has_stock, Relaxed);
        gauges
            .released_lately
            .store(stock.retention.released_lately(), Relaxed);
    }

    /// Returns the sum over all slabs of a figure that depends on their size.
    #[inline]
    fn sum(&self, if_preferred: usize, if_fallback: usize) -> usize {
        let [preferred, fallback] = &self.slabs;
        preferred.load(Relaxed) * if_preferred + fallback.load(Relaxed) * if_fallback
    }

    /// Returns the number of its slabs, with the full ones and those that CPUs have.
    #[inline]
    pub(crate) fn slabs(&self) -> usize {
        self.sum(1, 1)
    }

    /// Returns the number of slots in its slabs, used or not.
    pub(crate) fn slots(&self, geometry: &Geometry) -> usize {
        self.sum(
            geometry.preferred.packing.slots,
            geometry.fallback.packing.slots,
        )
    }

    /// Returns the number of pages in its slabs.
    pub(crate) fn pages(&self, geometry: &Geometry) -> usize {
        self.sum(geometry.preferred.pages(), geometry.fallback.pages())
    }

    /// Returns the bytes that this takes outside its slabs. Needs `may_lock`.
    pub(crate) fn bookkeeping(&self, geometry: &Geometry) -> usize {
        let shapes = [&geometry.preferred, &geometry.fallback];
        let [preferred, fallback] = shapes.map(|it| it.outside.map_or(0, |_| it.header));
        size_of::<Self>()
            + self.sum(preferred, fallback)
            + self.stock.lock().depot.bookkeeping_bytes()
    }

    /// Returns the number of slabs on the list of empty ones.
    pub(crate) fn empty_slabs(&self) -> usize {
        self.gauges.empty.load(Relaxed)
    }

    /// Returns the number of free objects in the depot.
    #[inline]
    pub(crate) fn depot_len(&self) -> usize {
        self.gauges.depot.load(Relaxed)
    }

    /// Returns how many objects fit in the arrays that the depot has now.
    #[inline]
    pub(super) fn depot_capacity(&self) -> usize {
        self.gauges.depot_capacity.load(Relaxed)
    }

    /// Returns the number of CPUs that have a magazine for this node's objects.
    #[inline]
    pub(super) fn cpus(&self) -> usize {
        self.cpus.load(Relaxed)
    }

    /// Adds `change`, which is 1 or -1, to the number of CPUs that have a magazine for this node.
    pub(crate) fn count_cpu(&self, change: isize) {
        self.cpus.fetch_add(change as usize, Relaxed);
    }

    /// Returns whether taking the lock would find a free slot.
    #[inline]
    pub(crate) fn has_stock(&self) -> bool {
        self.gauges.has_stock.load(Relaxed)
    }

    /// Returns whether a slab was given up in this tick or the last.
    pub(super) fn released_lately(&self) -> bool {
        self.gauges.released_lately.load(Relaxed)
    }

    /// Returns how fragmented the slabs are.
    #[inline]
    pub(crate) fn holes(&self) -> Holes {
        Holes {
            sparse_slabs: self.gauges.sparse.load(Relaxed),
            used_slabs: self.slabs().saturating_sub(self.empty_slabs()),
            depot_objects: self.depot_len(),
        }
    }
}

/// All node caches of one cache, in the order of [`Role::all`].
pub(crate) struct NodeCaches {
    all: KVec<Pin<KBox<NodeCache>>>,
    /// This mutex makes walks take turns, since a node cache has one cursor. It comes before the
    /// node lock, and its holder must not wait for memory.
    pub(super) walking: Pin<KBox<Mutex<()>>>,
}

impl NodeCaches {
    /// Makes the node caches. With `list_full`, full slabs stay on a list too, so that a walk finds
    /// every object. May sleep.
    pub(crate) fn new(list_full: bool) -> Result<Self> {
        let mut all = KVec::with_capacity(Geometry::node_caches(), GFP_KERNEL)?;
        for role in Role::all() {
            let node = pin_init!(NodeCache {
                role,
                index: role.index(),
                stock <- new_irq_lock!(Stock::new(list_full), c"rust_slab node"),
                gauges: Gauges::default(),
                slabs: Default::default(),
                cpus: AtomicUsize::new(0),
            });
            all.push(KBox::pin_init(node, GFP_KERNEL)?, GFP_KERNEL)?;
        }
        let walking = KBox::pin_init(new_mutex!((), "rust_slab walking"), GFP_KERNEL)?;
        Ok(Self { all, walking })
    }

    /// Returns the node cache with this index.
    #[inline]
    pub(crate) fn get(&self, index: usize) -> Option<&NodeCache> {
        self.all.get(index).map(|node| &**node)
    }

    /// Returns the node cache with this role.
    #[inline]
    pub(crate) fn of(&self, role: Role) -> Option<&NodeCache> {
        self.get(role.index())
    }

    /// Returns every node cache.
    pub(crate) fn iter(&self) -> impl Iterator<Item = &NodeCache> + Clone {
        self.all.iter().map(|node| &**node)
    }

    /// Returns the node caches of the memory nodes, without the reserve and the emergency slabs.
    pub(crate) fn ordinary(&self) -> impl Iterator<Item = &NodeCache> {
        self.iter()
            .filter(|node| matches!(node.role, Role::Node(_)))
    }
}
