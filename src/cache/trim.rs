// SPDX-License-Identifier: GPL-2.0

//! Taking back what the tiers have put by: on request, or because it lies unused. May sleep.
//!
//! Only `shrink` runs an owner's code or waits for it, so the rest is safe inside reclaim.

use super::{stash::Hits, Cache, Counter, Pool};
use crate::{
    policy::{magazine::MAX_BATCH, shelf::Shelf},
    slab::SlabList,
    sys::{context, percpu::Cpu},
};
use core::{
    ops::Deref,
    sync::atomic::{fence, Ordering::*},
};
use kernel::sync::MutexGuard;

/// The sole right to trim a cache. Its holder must not wait for memory, since reclaim waits for it.
///
/// Free slots and empty slabs are on no list while they are in a trimmer's hands. A second trimmer
/// would miss them, and take the cache for one that has nothing to spare.
pub(super) struct Trimmer<'a> {
    cache: &'a Cache,
    _trimming: MutexGuard<'a, ()>,
}

impl Deref for Trimmer<'_> {
    type Target = Cache;

    fn deref(&self) -> &Cache {
        self.cache
    }
}

impl Cache {
    /// Gives back every slab without a live object, but for the reserve. Says whether none is left.
    pub(crate) fn shrink(&self) -> bool {
        let trimmer = self.trimmer();
        trimmer.flush();
        trimmer.release_empty_everywhere();
        drop(trimmer);
        self.bury();
        self.slabs() == self.reserve_pool().map_or(0, Pool::empty_slabs)
    }

    pub(super) fn trimmer(&self) -> Trimmer<'_> {
        Trimmer {
            cache: self,
            _trimming: self.trimming.lock(),
        }
    }
}

impl Trimmer<'_> {
    /// Sends every free slot home, from all CPUs, the depots and the quarantine.
    pub(super) fn flush(&self) {
        // Pairs with `settle`: a CPU that is not seen here will see the caller's new tunables.
        fence(SeqCst);
        Cpu::all().for_each(|cpu| self.flush_cpu(cpu));
        self.node_pools().for_each(|pool| self.flush_depot(pool));
        self.empty_quarantine(0);
    }

    pub(super) fn flush_cpu(&self, cpu: Cpu) {
        if self.cpus.shared(cpu).in_use.load(Relaxed) {
            let mut stash = self.cpus.claim(cpu);
            self.flush_stash(stash.shared(), &mut stash);
        }
    }

    pub(super) fn flush_remote_batches(&self) {
        for cpu in Cpu::all().filter(|&cpu| self.cpus.shared(cpu).has_remote.load(Relaxed)) {
            let mut stash = self.cpus.claim(cpu);
            self.flush_remote(stash.shared(), &mut stash);
        }
    }

    pub(super) fn empty_quarantine(&self, keep: usize) {
        if let Some(debugger) = &self.debugger {
            let waiting = core::iter::from_fn(|| debugger.release_beyond(keep));
            waiting
                .take(debugger.quarantined())
                .for_each(|slot| self.send_one_home(slot));
        }
    }

    /// Gives back up to `slabs` empty slabs, and says how many pages those have.
    pub(super) fn release_empty(&self, pool: &Pool, slabs: usize) -> usize {
        let (mut left, mut pages) = (slabs.min(pool.empty_slabs()), 0);
        while left > 0 {
            let batch = left.min(MAX_BATCH);
            let mut locked = self.lock_uncounted(pool);
            pages += locked.give_back(batch);
            locked.retention().shrunk(batch);
            drop(locked);
            left -= batch;
            context::cond_resched();
        }
        pages
    }

    pub(super) fn release_empty_everywhere(&self) {
        for pool in self.node_pools() {
            self.release_empty(pool, usize::MAX);
        }
    }

    /// Gives back the damaged slabs that nothing uses any more.
    pub(super) fn release_retired(&self) {
        let mut slabs = SlabList::default();
        for pool in self.pools() {
            self.lock_uncounted(pool).shelves().take_retired(&mut slabs);
        }
        self.release(&mut slabs);
    }

    /// Once a tick: gives back what has not been used since the last.
    ///
    /// Nothing shows whether a busy magazine needs all of its size, so now and then the caller asks
    /// to `halve` them, and those that do grow again.
    pub(super) fn decay(&self, halve: bool) {
        let before = self.pages();
        for cpu in Cpu::all() {
            let hits = self.cpus.shared(cpu);
            if !hits.in_use.load(Relaxed) {
                continue;
            }
            if self.was_idle(cpu, hits) {
                self.flush_cpu(cpu);
            } else if halve && hits.has_grown.load(Relaxed) {
                let mut stash = self.cpus.claim(cpu);
                let half = stash.magazine.capacity() / 2;
                if half > 0 {
                    self.resize_magazine(hits, &mut stash, half);
                }
            }
        }
        let mut released = 0;
        for pool in self.node_pools() {
            if pool.has_depot() && !self.lock_uncounted(pool).depot_was_used() {
                self.flush_depot(pool);
            }
            if pool.empty_slabs() > 0 || pool.released_lately() {
                let mut locked = self.lock_uncounted(pool);
                let empty = locked.shelves().on(Shelf::Empty).len();
                let unused = locked
                    .retention()
                    .end_tick(empty, self.tunables.min_partial.get());
                drop(locked);
                released += self.release_empty(pool, unused);
            }
        }
        self.count(
            Counter::DecayedPages,
            released.max(before.saturating_sub(self.pages())),
        );
    }

    fn was_idle(&self, cpu: Cpu, hits: &Hits) -> bool {
        use Counter::*;
        let calls = [AllocFastpath, AllocSlowpath, FreeFastpath, FreeSlowpath]
            .into_iter()
            .fold(0u32, |calls, counter| {
                calls.wrapping_add(self.counted_on(cpu, counter) as u32)
            });
        hits.calls_at_tick.swap(calls, Relaxed) == calls
    }
}
