// SPDX-License-Identifier: GPL-2.0

//! A batch of slots on its way to the slabs of one pool. Needs `may_lock`.
//!
//! Slots of one slab are chained, so that each slab gets one atomic update. The pool's lock is
//! taken only if a slab has to change shelves, and is then kept to the end of the batch.

use super::{pool::Locked, Cache, Counter, Pool};
use crate::slab::{Chain, Magazine, Sent, SlabList, Slot};

/// The chains that are gathered at a time. Frees tend to come from few slabs, or from very many.
const OPEN_CHAINS: usize = 8;

/// A batch ends once it has touched this many slabs, which bounds the time with interrupts off.
const MOST_SLABS: usize = 16;

/// Sends chains home.
struct Courier<'a> {
    cache: &'a Cache,
    pool: &'a Pool,
    adopter: Option<(&'a mut SlabList, usize)>,
    locked: Option<Locked<'a>>,
    sent: usize,
}

impl Courier<'_> {
    #[inline(never)]
    fn send(&mut self, mut chain: Chain) {
        let geometry = &self.cache.geometry;
        self.sent += 1;
        if self.locked.is_none() {
            let adopter = self
                .adopter
                .as_mut()
                .filter(|(list, limit)| list.len() < *limit);
            chain = match (chain.send(geometry, adopter.is_some()), adopter) {
                (Sent::NeedsLock(chain), _) => chain,
                (Sent::Adopted(slab), Some((list, _))) => return list.push(slab),
                _ => return,
            };
        }
        let locked = self
            .locked
            .get_or_insert_with(|| self.cache.lock(self.pool));
        locked.shelves().receive(geometry, chain);
    }
}

impl Drop for Courier<'_> {
    fn drop(&mut self) {
        // A CPU's list that has filled up overflows to the pool, while the lock is at hand.
        if let (Some(locked), Some((list, limit))) = (&mut self.locked, &mut self.adopter) {
            while list.len() > *limit / 2 {
                list.pop_oldest()
                    .into_iter()
                    .for_each(|slab| locked.shelves().shelve(slab));
                self.sent += 1;
            }
        }
        self.cache.count(Counter::SlabAtomics, self.sent);
    }
}

/// Dropping it finishes the batch.
pub(super) struct Homebound<'a> {
    open: [Option<Chain>; OPEN_CHAINS],
    chains: usize,
    courier: Courier<'a>,
}

impl<'a> Homebound<'a> {
    #[inline]
    pub(super) fn new(
        cache: &'a Cache,
        pool: &'a Pool,
        adopter: Option<(&'a mut SlabList, usize)>,
    ) -> Self {
        Self {
            open: Default::default(),
            chains: 0,
            courier: Courier {
                cache,
                pool,
                adopter,
                locked: None,
                sent: 0,
            },
        }
    }

    /// A batch of one.
    pub(super) fn one(cache: &'a Cache, pool: &'a Pool, slot: Slot) {
        Courier {
            cache,
            pool,
            adopter: None,
            locked: None,
            sent: 0,
        }
        .send(Chain::new(&cache.geometry, slot));
    }

    /// Takes up to `count` slots from the top of `magazine`, and at least one.
    #[inline(never)]
    pub(super) fn take_from(&mut self, magazine: &mut Magazine, count: usize) {
        let keep = magazine.len().saturating_sub(count);
        while magazine.len() > keep && self.chains < MOST_SLABS {
            self.extend(magazine.drain((magazine.len() - keep).min(MOST_SLABS)));
        }
    }

    #[inline]
    pub(super) fn extend(&mut self, slots: impl IntoIterator<Item = Slot>) {
        let geometry = &self.courier.cache.geometry;
        let mut slots = slots.into_iter();
        let mut next = slots.next();
        while let Some(slot) = next {
            let Some(open) = self.open.get_mut(slot.slab().page().hash() % OPEN_CHAINS) else {
                return;
            };
            let refused = match open {
                Some(chain) => chain.add(geometry, slot).err(),
                None => Some(slot),
            };
            if let Some(slot) = refused {
                self.chains += 1;
                if let Some(displaced) = open.replace(Chain::new(geometry, slot)) {
                    self.courier.send(displaced);
                }
            }
            let Some(chain) = open else { return };
            next = slots.find_map(|slot| chain.add(geometry, slot).err());
        }
    }
}

impl Drop for Homebound<'_> {
    fn drop(&mut self) {
        for chain in self.open.iter_mut().filter_map(Option::take) {
            self.courier.send(chain);
        }
    }
}
