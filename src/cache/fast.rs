// SPDX-License-Identifier: GPL-2.0

//! Where allocation and free begin: this CPU's magazine, or else the slow path. Any context.
//!
//! The fast path is a shortcut. Whatever it declines, for whatever reason, the slow path does in
//! full.

use super::{common::is_watched, Cache};
use crate::{
    policy::magazine::{zeroed_batch, MAX_INITIAL},
    slab::{Object, Pointer, Pointers, Slot},
    sys::{gfp::Gfp, numa::ANY_NODE, page::Page},
};
use core::mem::MaybeUninit;

impl Cache {
    /// An object of `node`, which may be [`ANY_NODE`].
    ///
    /// `requested` is the size that a user of a size class asked for, or 0 for the whole object.
    #[inline(always)]
    pub(crate) fn alloc(&self, gfp: Gfp, node: i32, requested: usize) -> Option<Object> {
        gfp.check_context();
        let hit = if is_watched() {
            None
        } else {
            self.tiers.cpus.pop(node)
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
            self.zeroed(slot, make_live)
        } else {
            Some(make_live(slot))
        }
    }

    /// Zeroes `slot`, and makes it live with `hand_out`.
    ///
    /// This is out of line, so that its callers can jump to it and need no stack frame.
    #[inline(never)]
    pub(super) fn zeroed(
        &self,
        slot: Slot,
        hand_out: impl FnOnce(Slot) -> Object,
    ) -> Option<Object> {
        // A caller that knew the result would keep it in a register instead of jumping here.
        core::hint::black_box(Some(hand_out(slot.zeroed(self.geometry()))))
    }

    /// Frees an object of this cache, and reports anything else but NULL.
    #[inline(always)]
    pub(crate) fn free(&self, pointer: Pointer) {
        let declined = match Page::around(pointer.address()) {
            Some(page) => self.free_fast(page, pointer),
            None => Err(pointer),
        };
        if let Err(pointer) = declined {
            self.free_slow(pointer);
        }
    }

    /// Frees `pointer`, which lies in `page`, if the fast path can. Otherwise gives it back.
    ///
    /// Once the free is counted, it may touch the cache only while preemption is still off: a typed
    /// cache ends one grace period after its last free.
    #[inline(always)]
    pub(crate) fn free_fast(&self, page: Page, pointer: Pointer) -> Result<(), Pointer> {
        if is_watched() {
            return Err(pointer);
        }
        self.tiers.cpus.push(self.geometry(), page, pointer)
    }

    /// Fills `objects` from the front. Says how many; fewer than all means out of memory.
    #[inline(always)]
    pub(crate) fn alloc_bulk(&self, gfp: Gfp, objects: &mut [MaybeUninit<Object>]) -> usize {
        gfp.check_context();
        let mut filled = 0;
        loop {
            if let (false, Some(rest)) = (is_watched(), objects.get_mut(filled..)) {
                filled += if self.common().zeroing.on_alloc(gfp) {
                    self.pop_zeroed(rest)
                } else {
                    self.tiers.cpus.pop_many(rest, MAX_INITIAL, Slot::hand_out)
                };
            }
            let Some(next) = objects.get_mut(filled) else {
                return filled;
            };
            match self.alloc(gfp, ANY_NODE, 0) {
                Some(object) => next.write(object),
                None => return filled,
            };
            filled += 1;
        }
    }

    /// Takes as many objects from the magazine as may be zeroed with preemption off.
    #[inline(never)]
    fn pop_zeroed(&self, objects: &mut [MaybeUninit<Object>]) -> usize {
        let geometry = self.geometry();
        let most = zeroed_batch(geometry.layout.size);
        let hand_out = |slot: Slot| slot.zeroed(geometry).hand_out();
        self.tiers.cpus.pop_many(objects, most, hand_out)
    }

    /// [`Self::free`] for each of `pointers`.
    #[inline(always)]
    pub(crate) fn free_bulk(&self, mut pointers: Pointers<'_>) {
        while !pointers.is_empty() {
            if !is_watched() {
                self.tiers.cpus.push_many(self.geometry(), &mut pointers);
            }
            if let Some(declined) = pointers.pop() {
                self.free_slow(declined);
            }
        }
    }
}
