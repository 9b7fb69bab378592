// SPDX-License-Identifier: GPL-2.0

//! Where allocation and free begin: this CPU's magazine, or else the slow path. Any context.
//!
//! The fast path is a shortcut. Whatever it declines, for whatever reason, the slow path does in
//! full.

use super::{common::is_watched, cpu::Magazines, Cache};
use crate::{
    policy::magazine::{zeroed_batch, MAX_INITIAL},
    slab::{Object, Pointer, Pointers, Slot},
    sys::{gfp::Gfp, numa::ANY_NODE, page::Page, table::Peeked},
};
use core::mem::MaybeUninit;

/// A cache with its magazines. Whoever keeps the two need not load the one from the other, which is
/// what a fast path would wait for.
#[derive(Clone, Copy)]
pub(crate) struct Fast<'a> {
    pub(super) cache: &'a Cache,
    pub(super) magazines: Magazines<'a>,
}

impl<'a> From<Peeked<'a, Cache>> for Fast<'a> {
    #[inline(always)]
    fn from(peeked: Peeked<'a, Cache>) -> Self {
        let (cache, companion) = peeked.into_parts();
        // SAFETY: A cache's companion in the table is its magazines.
        let magazines = unsafe { Magazines::from_raw(companion) };
        Self { cache, magazines }
    }
}

impl Fast<'_> {
    /// Frees `pointer`, which lies in `page`, if the fast path can. Otherwise gives it back.
    ///
    /// Once the free is counted, it may touch the cache only while preemption is still off: a typed
    /// cache ends one grace period after its last free.
    #[inline(always)]
    pub(crate) fn free(self, page: Page, pointer: Pointer) -> Result<(), Pointer> {
        if is_watched() {
            return Err(pointer);
        }
        self.magazines.push(self.cache.geometry(), page, pointer)
    }
}

impl Cache {
    /// The way to its fast paths.
    #[inline(always)]
    pub(crate) fn fast(&self) -> Fast<'_> {
        Fast {
            cache: self,
            magazines: self.magazines(),
        }
    }

    #[inline(always)]
    pub(super) fn magazines(&self) -> Magazines<'_> {
        self.tiers.cpus.magazines()
    }

    /// An object of `node`, which may be [`ANY_NODE`].
    ///
    /// `requested` is the size that a user of a size class asked for, or 0 for the whole object.
    #[inline(always)]
    pub(crate) fn alloc(&self, gfp: Gfp, node: i32, requested: usize) -> Option<Object> {
        gfp.check_context();
        let hit = if is_watched() {
            None
        } else {
            self.magazines().pop(node)
        };
        match hit {
            Some(slot) => self.hand_out(slot, gfp, Slot::hand_out),
            None => self.alloc_slow(gfp, node, requested),
        }
    }

    /// Ends a fast path: zeroes `slot` if it should be, and turns it into an object with `make_live`.
    #[inline(always)]
    pub(super) fn hand_out(
        &self,
        slot: Slot,
        gfp: Gfp,
        make_live: impl FnOnce(Slot) -> Object,
    ) -> Option<Object> {
        if self.common().zeroing.on_alloc(gfp) {
            slot.hand_out_zeroed(self.geometry(), make_live)
        } else {
            Some(make_live(slot))
        }
    }

    /// Frees an object of this cache, and reports anything else but NULL.
    #[inline(always)]
    pub(crate) fn free(&self, pointer: Pointer) {
        let declined = match Page::around(pointer.address()) {
            Some(page) => self.fast().free(page, pointer),
            None => Err(pointer),
        };
        if let Err(pointer) = declined {
            self.free_slow(pointer);
        }
    }

    /// Fills `objects` from the front. Says how many; fewer than all means out of memory.
    #[inline(always)]
    pub(crate) fn alloc_bulk(&self, gfp: Gfp, objects: &mut [MaybeUninit<Object>]) -> usize {
        gfp.check_context();
        let pop_many = |rest: &mut _| match self.common().zeroing.on_alloc(gfp) {
            _ if is_watched() => 0,
            true => self.pop_zeroed(rest),
            false => self.magazines().pop_many(rest, MAX_INITIAL, Slot::hand_out),
        };
        fill_in_turns(objects, pop_many, || self.alloc(gfp, ANY_NODE, 0))
    }

    /// Takes as many objects from the magazine as may be zeroed with preemption off.
    #[inline(never)]
    fn pop_zeroed(&self, objects: &mut [MaybeUninit<Object>]) -> usize {
        let geometry = self.geometry();
        let most = zeroed_batch(geometry.layout.size);
        let hand_out = |slot: Slot| slot.zeroed(geometry).hand_out();
        self.magazines().pop_many(objects, most, hand_out)
    }

    /// [`Self::free`] for each of `pointers`.
    #[inline(always)]
    pub(crate) fn free_bulk(&self, mut pointers: Pointers<'_>) {
        while !pointers.is_empty() {
            if !is_watched() {
                self.magazines().push_many(self.geometry(), &mut pointers);
            }
            if let Some(declined) = pointers.pop() {
                self.free_slow(declined);
            }
        }
    }
}

/// Fills `objects` from the front with what `pop_many` finds in the magazine, and with `alloc`, which
/// refills that, in turns. Says how many; fewer than all means that `alloc` has failed.
#[inline(always)]
pub(super) fn fill_in_turns(
    objects: &mut [MaybeUninit<Object>],
    pop_many: impl Fn(&mut [MaybeUninit<Object>]) -> usize,
    alloc: impl Fn() -> Option<Object>,
) -> usize {
    let mut filled = 0;
    loop {
        if let Some(rest) = objects.get_mut(filled..) {
            filled += pop_many(rest);
        }
        let Some(next) = objects.get_mut(filled) else {
            return filled;
        };
        match alloc() {
            Some(object) => next.write(object),
            None => return filled,
        };
        filled += 1;
    }
}
