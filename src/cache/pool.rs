// SPDX-License-Identifier: GPL-2.0

//! Tier 3: the slabs and the depot of one node, behind one lock. Needs `may_lock`, except for the
//! figures, which are read without the lock and may be a moment old.

use super::{Cache, Counter};
use crate::{
    policy::{
        magazine::{Holes, MAX_BATCH},
        retention::Retention,
        shelf::Shelf,
    },
    slab::{Geometry, Magazine, Shelves, SlabList, Slot},
    sys::{
        lock::{new_irq_lock, IrqGuard, IrqLock},
        numa::Node,
    },
};
use core::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use kernel::prelude::*;

/// Whom a pool serves.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    Node(Node),
    /// Allocations that cannot sleep, when all else has failed.
    Reserve,
    /// Callers that are entitled to the page allocator's emergency pages, of which it is made.
    Emergency,
}

struct Contents {
    shelves: Shelves,
    /// Free slots that one CPU has left for another, or for its own next burst.
    depot: Magazine,
    depot_was_used: bool,
    retention: Retention,
}

/// What the last holder of the lock left behind.
#[derive(Default)]
struct Gauges {
    sparse: AtomicUsize,
    empty: AtomicUsize,
    depot: AtomicUsize,
    has_depot: AtomicBool,
    has_stock: AtomicBool,
    released_lately: AtomicBool,
}

/// See the module's documentation.
#[pin_data]
#[repr(align(64))]
pub(crate) struct Pool {
    pub(crate) role: Role,
    pub(super) index: usize,
    #[pin]
    contents: IrqLock<Contents>,
    gauges: Gauges,
    /// Its slabs, wherever they are: of the preferred shape, and of the fallback shape.
    slabs: [AtomicUsize; 2],
}

impl Pool {
    /// May sleep.
    pub(super) fn all(shelve_full: bool) -> Result<KVec<Pin<KBox<Self>>>> {
        let mut pools = KVec::with_capacity(Geometry::pools(), GFP_KERNEL)?;
        let roles = Iterator::chain(
            Node::all().map(Role::Node),
            [Role::Reserve, Role::Emergency],
        );
        for (index, role) in roles.enumerate() {
            let contents = Contents {
                shelves: Shelves::new(shelve_full),
                depot: Magazine::default(),
                depot_was_used: false,
                retention: Retention::new(),
            };
            let pool = pin_init!(Self {
                role,
                index,
                contents <- new_irq_lock!(contents, c"rust_slab pool"),
                gauges: Gauges::default(),
                slabs: Default::default(),
            });
            pools
                .push_within_capacity(KBox::pin_init(pool, GFP_KERNEL)?)
                .map_err(|_| ENOMEM)?;
        }
        Ok(pools)
    }

    pub(super) fn count_slab(&self, is_fallback: bool, change: isize) {
        let [preferred, fallback] = &self.slabs;
        if is_fallback { fallback } else { preferred }.fetch_add(change as usize, Relaxed);
    }

    /// The sum over all slabs of `weights[0]`, or of `weights[1]` for those of the fallback shape.
    #[inline]
    fn weigh(&self, weights: [usize; 2]) -> usize {
        self.slabs
            .iter()
            .zip(weights)
            .map(|(slabs, weight)| slabs.load(Relaxed) * weight)
            .sum()
    }

    #[inline]
    pub(crate) fn slabs(&self) -> usize {
        self.weigh([1, 1])
    }

    pub(crate) fn slots(&self, geometry: &Geometry) -> usize {
        self.weigh([geometry.preferred.fit.slots, geometry.fallback.fit.slots])
    }

    pub(super) fn outside_header_bytes(&self, geometry: &Geometry) -> usize {
        self.weigh(
            [&geometry.preferred, &geometry.fallback].map(|it| it.outside.map_or(0, |_| it.header)),
        )
    }

    pub(crate) fn empty_slabs(&self) -> usize {
        self.gauges.empty.load(Relaxed)
    }

    #[inline]
    pub(crate) fn depot_len(&self) -> usize {
        self.gauges.depot.load(Relaxed)
    }

    #[inline]
    pub(super) fn has_depot(&self) -> bool {
        self.gauges.has_depot.load(Relaxed)
    }

    /// Whether taking the lock would find a free slot.
    #[inline]
    pub(super) fn has_stock(&self) -> bool {
        self.gauges.has_stock.load(Relaxed)
    }

    pub(super) fn released_lately(&self) -> bool {
        self.gauges.released_lately.load(Relaxed)
    }

    #[inline]
    pub(super) fn holes(&self) -> Holes {
        Holes {
            sparse_slabs: self.gauges.sparse.load(Relaxed),
            used_slabs: self.slabs().saturating_sub(self.empty_slabs()),
            depot_objects: self.depot_len(),
        }
    }
}

/// Slabs that are given back when this is dropped.
struct Surplus<'a> {
    cache: &'a Cache,
    slabs: SlabList,
}

impl Drop for Surplus<'_> {
    #[inline]
    fn drop(&mut self) {
        if !self.slabs.is_empty() {
            self.cache.release(&mut self.slabs);
        }
    }
}

/// A locked pool. Dropping it unlocks, and then gives back the empty slabs that are not to be kept.
pub(super) struct Locked<'a> {
    pool: &'a Pool,
    contents: IrqGuard<'a, Contents>,
    surplus: Surplus<'a>,
}

impl Locked<'_> {
    #[inline]
    pub(super) fn shelves(&mut self) -> &mut Shelves {
        &mut self.contents.shelves
    }

    pub(super) fn retention(&mut self) -> &mut Retention {
        &mut self.contents.retention
    }

    /// Gives back up to `count` empty slabs once unlocked, and says how many pages those have.
    pub(super) fn give_back(&mut self, count: usize) -> usize {
        let slabs = core::iter::from_fn(|| self.contents.shelves.take_empty()).take(count);
        slabs.fold(0, |pages, slab| {
            let pages = pages + slab.view().shape(&self.surplus.cache.geometry).pages();
            self.surplus.slabs.push(slab);
            pages
        })
    }

    #[inline]
    pub(super) fn take_from_depot(&mut self, magazine: &mut Magazine, count: usize) -> usize {
        let taken = magazine.take_from(&mut self.contents.depot, count);
        self.contents.depot_was_used |= taken > 0;
        taken
    }

    pub(super) fn pop_depot(&mut self) -> Option<Slot> {
        self.contents.depot.pop()
    }

    #[inline]
    pub(super) fn give_to_depot(
        &mut self,
        magazine: &mut Magazine,
        count: usize,
        capacity: usize,
    ) -> usize {
        let contents = &mut *self.contents;
        if contents.depot.capacity() == 0 {
            // Without memory for it, the depot takes nothing.
            contents.depot_was_used = contents.depot.resize(capacity).is_ok();
        }
        contents.depot.take_from(magazine, count)
    }

    pub(super) fn take_depot(&mut self) -> Magazine {
        core::mem::take(&mut self.contents.depot)
    }

    pub(super) fn depot_bytes(&self) -> usize {
        self.contents.depot.heap_bytes()
    }

    /// Whether the depot has served anyone since the last call.
    pub(super) fn depot_was_used(&mut self) -> bool {
        core::mem::take(&mut self.contents.depot_was_used)
    }
}

impl Drop for Locked<'_> {
    fn drop(&mut self) {
        let cache = self.surplus.cache;
        let empty = self.shelves().on(Shelf::Empty).len();
        // A floor that was just lowered must not keep interrupts off for long.
        let floor = empty.saturating_sub(MAX_BATCH);
        let surplus = match self.pool.role {
            _ if empty == 0 => self.retention().surplus(0, 0),
            Role::Node(_) => self
                .retention()
                .surplus(empty, floor.max(cache.empty_floor())),
            Role::Reserve => empty.saturating_sub(floor.max(cache.reserve_slabs())),
            Role::Emergency => empty,
        };
        if surplus > 0 {
            self.give_back(surplus);
        }

        let (
            Contents {
                shelves,
                depot,
                retention,
                ..
            },
            gauges,
        ) = (&*self.contents, &self.pool.gauges);
        let on = |shelf| shelves.on(shelf).len();
        let sparse = on(Shelf::UnderHalf) + on(Shelf::NearlyEmpty);
        let stock =
            sparse + on(Shelf::OverHalf) + on(Shelf::NearlyFull) + on(Shelf::Empty) + depot.len();
        gauges.sparse.store(sparse, Relaxed);
        gauges.empty.store(on(Shelf::Empty), Relaxed);
        gauges.depot.store(depot.len(), Relaxed);
        gauges.has_depot.store(depot.capacity() > 0, Relaxed);
        gauges.has_stock.store(stock > 0, Relaxed);
        gauges
            .released_lately
            .store(retention.released_lately(), Relaxed);
    }
}

impl Cache {
    #[inline]
    pub(super) fn pool(&self, index: usize) -> Option<&Pool> {
        self.pools.get(index).map(|pool| &**pool)
    }

    pub(crate) fn pools(&self) -> impl DoubleEndedIterator<Item = &Pool> + Clone {
        self.pools.iter().map(|pool| &**pool)
    }

    pub(super) fn node_pools(&self) -> impl Iterator<Item = &Pool> {
        self.pools().take(Node::count())
    }

    pub(crate) fn reserve_pool(&self) -> Option<&Pool> {
        self.pools().nth_back(1)
    }

    pub(crate) fn emergency_pool(&self) -> Option<&Pool> {
        self.pools().next_back()
    }

    #[inline]
    pub(super) fn lock<'a>(&'a self, pool: &'a Pool) -> Locked<'a> {
        self.count(Counter::NodeLocks, 1);
        self.lock_uncounted(pool)
    }

    /// For observers and upkeep, which would blur the count of what allocation costs.
    #[inline]
    pub(super) fn lock_uncounted<'a>(&'a self, pool: &'a Pool) -> Locked<'a> {
        let surplus = Surplus {
            cache: self,
            slabs: SlabList::default(),
        };
        Locked {
            pool,
            contents: pool.contents.lock(),
            surplus,
        }
    }
}
