// SPDX-License-Identifier: GPL-2.0

//! Where freed slots go: the magazine, the depot, the remote batch, or home. Needs `may_lock`.

use super::{
    background,
    homebound::Homebound,
    stash::{Hits, Stash, StashGuard},
    Cache, Counter, Pool, Role,
};
use crate::{
    policy::magazine::{Miss, MAX_BATCH, REMOTE_BATCH},
    slab::{Magazine, Slot},
    sys::numa::Node,
};
use core::sync::atomic::Ordering::Relaxed;

impl Cache {
    /// Takes in a slot of pool number `pool` that its owner has just freed.
    #[inline]
    pub(super) fn put(&self, slot: Slot, pool: usize) {
        // The reserve and emergency pages are for particular callers, and stay out of magazines.
        let pool = self
            .pool(pool)
            .filter(|pool| matches!(pool.role, Role::Node(_)));
        let kept = match pool.and_then(|pool| Some((pool, self.stash()?))) {
            Some((pool, mut stash)) if pool.role == Role::Node(stash.home) => {
                self.put_local(&mut stash, pool, slot)
            }
            Some((_, mut stash)) => {
                self.count(Counter::FreeRemote, 1);
                self.put_remote(&mut stash, slot)
            }
            None => {
                let remote = pool.is_some_and(|pool| pool.role != Role::Node(Node::local()));
                self.count(Counter::FreeRemote, remote.into());
                Err(slot)
            }
        };
        kept.unwrap_or_else(|slot| self.put_directly(slot));
    }

    #[inline(never)]
    pub(super) fn put_directly(&self, slot: Slot) {
        self.count(Counter::FreeSlowpath, 1);
        let slot = match &self.debugger {
            Some(debugger) => debugger.quarantine(slot, &self.geometry, &self.reporter),
            None => Some(slot),
        };
        slot.into_iter().for_each(|slot| self.send_one_home(slot));
    }

    #[inline]
    fn put_local(&self, stash: &mut StashGuard<'_>, pool: &Pool, slot: Slot) -> Result<(), Slot> {
        if stash.magazine.room() > 0 {
            return stash
                .magazine
                .push(slot)
                .map(|()| stash.shared().frees.add(1));
        }
        self.drain(stash, pool);
        stash
            .magazine
            .push(slot)
            .map(|()| self.count(Counter::FreeSlowpath, 1))
    }

    /// Makes room in a full magazine.
    #[inline(never)]
    fn drain(&self, stash: &mut StashGuard<'_>, pool: &Pool) {
        let plan = self.plan(stash, pool, Miss::Full);
        let Stash {
            magazine,
            partial,
            sizer,
            ..
        } = &mut **stash;
        if magazine.room() > 0 {
            return;
        }
        let depot = self.magazine_bounds().depot();
        if !plan.compacting && pool.depot_len() + plan.batch <= depot {
            self.lock(pool).give_to_depot(magazine, plan.batch, depot);
        }
        if magazine.room() == 0 {
            let cpu_partial = if plan.compacting {
                0
            } else {
                self.tunables.cpu_partial.get()
            };
            Homebound::new(self, pool, Some((partial, cpu_partial)))
                .take_from(magazine, plan.batch);
        }
        sizer.drained(magazine.room());
    }

    /// Sends slots from the top of `magazine` to their slabs in `pool`, until `keep` are left.
    pub(super) fn send_home(&self, pool: usize, magazine: &mut Magazine, keep: usize) {
        while let (Some(pool), excess @ 1..) =
            (self.pool(pool), magazine.len().saturating_sub(keep))
        {
            Homebound::new(self, pool, None).take_from(magazine, excess.min(MAX_BATCH));
        }
    }

    pub(super) fn send_one_home(&self, slot: Slot) {
        if let Some(pool) = self.pool(slot.slab().pool()) {
            Homebound::one(self, pool, slot);
        }
    }

    fn put_remote(&self, stash: &mut StashGuard<'_>, slot: Slot) -> Result<(), Slot> {
        if stash.remote.capacity() == 0 && stash.remote.resize(REMOTE_BATCH).is_err() {
            return Err(slot);
        }
        stash.remote.push(slot)?;
        self.count(Counter::FreeSlowpath, 1);
        if stash.remote.len() == 1 {
            stash.shared().has_remote.store(true, Relaxed);
            background::flush_remote_soon();
        } else if stash.remote.room() == 0 {
            self.flush_remote(stash.shared(), stash);
        }
        Ok(())
    }

    /// Sends the batch of other nodes' objects home, node by node.
    pub(super) fn flush_remote(&self, hits: &Hits, stash: &mut Stash) {
        while let Some(pool) = stash
            .remote
            .slots()
            .first()
            .and_then(|it| self.pool(it.slab().pool()))
        {
            let mut homebound = Homebound::new(self, pool, None);
            stash.remote.sift(|slot| {
                if slot.slab().pool() != pool.index {
                    return Some(slot);
                }
                homebound.extend([slot]);
                None
            });
        }
        hits.has_remote.store(false, Relaxed);
    }

    pub(super) fn flush_depot(&self, pool: &Pool) {
        if pool.has_depot() {
            let mut depot = self.lock(pool).take_depot();
            self.send_home(pool.index, &mut depot, 0);
        }
    }
}
