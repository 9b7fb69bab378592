// SPDX-License-Identifier: GPL-2.0

//! Tiers 1 and 2: what one CPU keeps of one cache. Needs `may_lock`, unless noted.

use super::{settings::MAGAZINE_BUDGET, Cache, Pool};
use crate::{
    debug::Checkers,
    policy::magazine::{Miss, Plan, Sizer},
    slab::{FreeList, Geometry, Key, Magazine, SlabList},
    sys::{
        global::Global,
        numa::Node,
        percpu::{self, Cpu, Own},
    },
};
use core::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use kernel::prelude::*;

/// For each CPU, how much of [`MAGAZINE_BUDGET`] it has spent.
pub(super) static BUDGET_SPENT: Global<KVec<AtomicUsize>> = Global::new();

/// A count that only the holder of a stash adds to, and anyone may read. Any context.
#[derive(Default)]
pub(super) struct Tally(AtomicUsize);

impl Tally {
    #[inline(always)]
    pub(super) fn add(&self, amount: usize) {
        self.0.store(self.get().wrapping_add(amount), Relaxed);
    }

    #[inline(always)]
    pub(super) fn get(&self) -> usize {
        self.0.load(Relaxed)
    }
}

/// What others can see of a stash without disturbing its CPU.
#[derive(Default)]
#[repr(C)]
pub(super) struct Hits {
    pub(super) allocs: Tally,
    pub(super) frees: Tally,
    /// The low bits of the CPU's calls at the last tick.
    pub(super) calls_at_tick: core::sync::atomic::AtomicU32,
    /// The stash may hold something.
    pub(super) in_use: AtomicBool,
    pub(super) has_remote: AtomicBool,
    pub(super) has_grown: AtomicBool,
}

/// The fields that the fast path needs come first.
#[repr(C)]
pub(super) struct Stash {
    /// Objects of the home node only.
    pub(super) magazine: Magazine,
    /// The key of the home node's pool, or none if frees need more than the fast path does.
    pub(super) key: Key,
    /// The nearest node with memory.
    pub(super) home: Node,
    cpu: Cpu,
    pub(super) sizer: Sizer,
    /// What the magazine has taken from the CPU's budget.
    spent: usize,
    pub(super) active: Option<FreeList>,
    pub(super) partial: SlabList,
    /// Objects of other nodes.
    pub(super) remote: Magazine,
}

pub(super) type StashGuard<'a, Holder = Own> = percpu::Guard<'a, Hits, Stash, Holder>;

impl Stash {
    /// Both calls miss in a new stash, and the miss finds its home.
    pub(super) fn new(cpu: Cpu, geometry: &Geometry) -> Self {
        Self {
            magazine: Magazine::default(),
            key: geometry.key(None),
            home: Node::FIRST,
            cpu,
            sizer: Sizer::default(),
            spent: 0,
            active: None,
            partial: SlabList::default(),
            remote: Magazine::default(),
        }
    }

    /// Changes what the magazine takes from the budget, unless that would overdraw it.
    fn spend(&mut self, bytes: usize) -> bool {
        if bytes == self.spent {
            return true;
        }
        let Some(spent) = BUDGET_SPENT
            .get()
            .and_then(|all| all.get(self.cpu.number()))
        else {
            return false;
        };
        let change = |total: usize| {
            let total = total - self.spent + bytes;
            (bytes < self.spent || total <= MAGAZINE_BUDGET.load(Relaxed)).then_some(total)
        };
        spent
            .fetch_update(Relaxed, Relaxed, change)
            .map(|_| self.spent = bytes)
            .is_ok()
    }
}

impl Cache {
    /// This CPU's stash, with a magazine and the right home; or nothing, if it cannot be used now.
    #[inline]
    pub(super) fn stash(&self) -> Option<StashGuard<'_>> {
        let mut stash = self.cpus.lock()?;
        // The home changes when the CPU's own node gains its first memory, or loses its last.
        let home = Node::local();
        if stash.magazine.capacity() == 0 || stash.home != home {
            self.settle(stash.shared(), &mut stash, home)?;
        }
        Some(stash)
    }

    #[cold]
    fn settle(&self, hits: &Hits, stash: &mut Stash, home: Node) -> Option<()> {
        if self.magazine_bounds().limit == 0 {
            return None;
        }
        self.flush_stash(hits, stash);
        // Whoever changes the limit flushes the stashes that it then sees in use.
        hits.in_use.store(true, Relaxed);
        core::sync::atomic::fence(core::sync::atomic::Ordering::SeqCst);
        stash.magazine.resize(self.magazine_bounds().initial).ok()?;
        stash.home = home;
        let frees_are_plain = !Checkers::PRESENT && !self.zeroing.on_free();
        stash.key = self.geometry.key(frees_are_plain.then_some(home.index()));
        (stash.magazine.capacity() > 0).then_some(())
    }

    /// Decides what to do about a miss, and gives the magazine the size that this calls for.
    #[inline]
    pub(super) fn plan(&self, stash: &mut StashGuard<'_>, pool: &Pool, miss: Miss) -> Plan {
        let capacity = stash.magazine.capacity();
        let plan = stash
            .sizer
            .plan(miss, capacity, self.magazine_bounds(), pool.holes());
        if plan.capacity != capacity && plan.capacity > 0 {
            self.resize_magazine(stash.shared(), stash, plan.capacity);
        }
        if plan.compacting {
            self.shelve_all(&mut stash.partial);
            self.flush_depot(pool);
        }
        plan
    }

    /// The magazine keeps its size if the budget or SLUB has no room for the new one.
    #[inline(never)]
    pub(super) fn resize_magazine(&self, hits: &Hits, stash: &mut Stash, capacity: usize) {
        let initial = self.magazine_bounds().initial;
        let cost = |capacity: usize| capacity.saturating_sub(initial) * self.geometry.layout.stride;
        let spent = stash.spent;
        if cost(capacity) > spent && !stash.spend(cost(capacity)) {
            return;
        }
        self.send_home(stash.home.index(), &mut stash.magazine, capacity);
        let resized = stash.magazine.resize(capacity).is_ok();
        stash.spend(if resized { cost(capacity) } else { spent });
        hits.has_grown.store(stash.spent > 0, Relaxed);
    }

    /// Gives back all that a stash holds.
    pub(super) fn flush_stash(&self, hits: &Hits, stash: &mut Stash) {
        self.flush_remote(hits, stash);
        self.resize_magazine(hits, stash, 0);
        if let Some(active) = stash.active.take() {
            self.shelve_free_list(active);
        }
        self.shelve_all(&mut stash.partial);
        stash.remote = Magazine::default();
        hits.in_use.store(false, Relaxed);
    }
}
