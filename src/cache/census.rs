// SPDX-License-Identifier: GPL-2.0

//! Snapshots of one CPU's stash or of one pool, for observers. May sleep.

use super::{settings::MAX_CPU_PARTIAL, stash::Stash, Cache, Counter, Pool};
use crate::{
    policy::{magazine::REMOTE_BATCH, shelf::Shelf},
    slab::SlabView,
    sys::{numa::Node, percpu::Cpu},
};
use core::sync::atomic::Ordering::Relaxed;

/// How many of a slab's slots are not on its free lists.
#[derive(Clone, Copy)]
pub(crate) struct Fill {
    pub(crate) used: u16,
    pub(crate) slots: u16,
}

impl Fill {
    fn of(slab: SlabView<'_>, free_elsewhere: usize) -> Self {
        let used = slab.slots().saturating_sub(slab.free() + free_elsewhere);
        Self {
            used: used as u16,
            slots: slab.slots() as u16,
        }
    }
}

/// What one CPU holds.
pub(crate) struct CpuCensus {
    pub(crate) home: Node,
    pub(crate) magazine: usize,
    pub(crate) capacity: usize,
    pub(crate) active: Option<Fill>,
    pub(crate) partial: [Option<Fill>; MAX_CPU_PARTIAL],
    /// The node of each object in the remote batch.
    pub(crate) remote: [Option<u16>; REMOTE_BATCH],
    heap_bytes: usize,
}

impl CpuCensus {
    pub(crate) fn slabs(&self) -> impl Iterator<Item = Fill> + '_ {
        self.active
            .into_iter()
            .chain(self.partial.iter().flatten().copied())
    }

    pub(crate) fn remote_len(&self) -> usize {
        self.remote.iter().flatten().count()
    }

    /// The free objects of `node` that are here.
    pub(crate) fn free_on(&self, node: Node) -> usize {
        let in_slabs: usize = self
            .slabs()
            .map(|fill| usize::from(fill.slots - fill.used))
            .sum();
        let remote = self
            .remote
            .iter()
            .filter(|&&it| it == Some(node.index() as u16))
            .count();
        remote
            + if node == self.home {
                self.magazine + in_slabs
            } else {
                0
            }
    }
}

/// What is on one pool's shelves.
#[derive(Default)]
pub(crate) struct PoolCensus {
    pub(crate) partial: usize,
    pub(crate) empty: usize,
    pub(crate) retired: usize,
    /// Free slots in all of these, and in the depot. This and the rest need a walk.
    pub(crate) free: usize,
    pub(crate) used_in_partial: usize,
    /// Partial slabs, by sixteenths that are used.
    pub(crate) histogram: [usize; 16],
}

impl Cache {
    /// Nothing, if the CPU holds nothing. Otherwise this interrupts it.
    pub(crate) fn cpu_census(&self, cpu: Cpu) -> Option<CpuCensus> {
        let stash = self
            .cpus
            .shared(cpu)
            .in_use
            .load(Relaxed)
            .then(|| self.cpus.claim(cpu))?;
        let (mut partial, mut remote) = (stash.partial.iter(), stash.remote.slots().iter());
        Some(CpuCensus {
            home: stash.home,
            magazine: stash.magazine.len(),
            capacity: stash.magazine.capacity(),
            active: stash
                .active
                .as_ref()
                .map(|list| Fill::of(list.view(), list.len())),
            partial: core::array::from_fn(|_| partial.next().map(|slab| Fill::of(slab, 0))),
            remote: core::array::from_fn(|_| remote.next().map(|slot| slot.slab().pool() as u16)),
            heap_bytes: stash.magazine.heap_bytes() + stash.remote.heap_bytes(),
        })
    }

    /// With `walk`, this visits each shelved slab that is not full, with interrupts off.
    pub(crate) fn pool_census(&self, pool: &Pool, walk: bool) -> PoolCensus {
        let mut locked = self.lock_uncounted(pool);
        let shelves = &*locked.shelves();
        let mut census = PoolCensus {
            partial: Shelf::PARTIAL
                .into_iter()
                .map(|shelf| shelves.on(shelf).len())
                .sum(),
            empty: shelves.on(Shelf::Empty).len(),
            retired: shelves.retired().len(),
            ..PoolCensus::default()
        };
        if walk {
            let unused = shelves
                .on(Shelf::Empty)
                .iter()
                .chain(shelves.retired().iter());
            census.free = pool.depot_len() + unused.map(SlabView::free).sum::<usize>();
            for slab in Shelf::PARTIAL
                .into_iter()
                .flat_map(|shelf| shelves.on(shelf).iter())
            {
                let used = usize::from(Fill::of(slab, 0).used);
                census.free += slab.slots() - used;
                census.used_in_partial += used;
                let sixteenths = (used * 16).checked_div(slab.slots()).unwrap_or(0);
                census
                    .histogram
                    .get_mut(sixteenths)
                    .into_iter()
                    .for_each(|bin| *bin += 1);
            }
        }
        census
    }

    /// The bytes that the cache takes outside its slabs, but for its files.
    pub(crate) fn bookkeeping(&self) -> usize {
        let per_cpu =
            super::PerCpu::<super::stash::Hits, Stash>::BYTES + Counter::COUNT * size_of::<usize>();
        let of_cpu = |cpu| per_cpu + self.cpu_census(cpu).map_or(0, |census| census.heap_bytes);
        let of_pool = |pool: &Pool| {
            size_of::<Pool>()
                + pool.outside_header_bytes(&self.geometry)
                + self.lock_uncounted(pool).depot_bytes()
        };
        size_of::<Self>()
            + self.geometry.heap_bytes()
            + Cpu::all().map(of_cpu).sum::<usize>()
            + self.pools().map(of_pool).sum::<usize>()
    }
}
