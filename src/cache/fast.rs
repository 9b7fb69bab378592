// SPDX-License-Identifier: GPL-2.0

//! Tier 1, the fast path: the CPU's magazine, with no lock and no atomic. Any context.
//!
//! It is a shortcut. Whatever it declines, for whatever reason, the slow path does in full.

use super::Cache;
use crate::{
    debug::Checkers,
    policy::{flags::Flags, layout::Layout, magazine::MAX_BATCH},
    slab::{Object, Pointer, Pointers, Slot},
    sys::{
        gfp::{self, Gfp},
        numa::ANY_NODE,
        page::Page,
        trace,
    },
};
use core::mem::MaybeUninit;

/// When a cache zeroes its objects. The exceptions are SLUB's.
#[repr(C)]
pub(super) struct Zeroing {
    honoured: Gfp,
    forced: Gfp,
    on_free: bool,
}

impl Zeroing {
    pub(super) fn new(layout: &Layout) -> Self {
        let unasked = !layout.keeps_contents() && !layout.flags.any(Flags::POISON);
        Self {
            honoured: Gfp::ZERO.when(!layout.constructed),
            forced: Gfp::ZERO.when(unasked && gfp::init_on_alloc()),
            on_free: unasked && gfp::init_on_free(),
        }
    }

    #[inline(always)]
    pub(super) fn on_alloc(&self, gfp: Gfp) -> bool {
        (gfp & self.honoured) | self.forced != Gfp::NONE
    }

    pub(super) fn on_free(&self) -> bool {
        self.on_free
    }
}

/// Whether every call must be seen by the slow path.
#[inline(always)]
pub(super) fn is_watched() -> bool {
    Checkers::PRESENT || trace::enabled()
}

impl Cache {
    /// `requested` is the size that a user of a size class asked for, or 0 for the whole object.
    #[inline(always)]
    pub(crate) fn alloc(&self, gfp: Gfp, node: i32, requested: usize) -> Option<Object> {
        gfp.check_context();
        match if is_watched() { None } else { self.pop(node) } {
            Some(slot) if self.zeroing.on_alloc(gfp) => Some(self.zeroed(slot)),
            Some(slot) => Some(slot.hand_out()),
            None => self.alloc_slow(gfp, node, requested),
        }
    }

    #[inline(always)]
    pub(super) fn pop(&self, node: i32) -> Option<Slot> {
        let mut stash = self.cpus.lock()?;
        if node != ANY_NODE && node != stash.home.number() {
            return None;
        }
        let slot = stash.magazine.pop()?;
        stash.shared().allocs.add(1);
        Some(slot)
    }

    /// Out of line, so that `alloc` needs no stack frame.
    #[inline(never)]
    fn zeroed(&self, slot: Slot) -> Object {
        slot.view(&self.geometry).words().zero_words();
        // If `alloc` knew the result, it would keep it in a register instead of jumping here.
        core::hint::black_box(slot.hand_out())
    }

    #[inline(always)]
    pub(crate) fn free(&self, pointer: Pointer) {
        let declined = match Page::around(pointer.address()) {
            Some(page) => self.push(page, pointer),
            None => Err(pointer),
        };
        if let Err(pointer) = declined {
            self.free_slow(pointer);
        }
    }

    #[inline(always)]
    pub(super) fn push(&self, page: Page, pointer: Pointer) -> Result<(), Pointer> {
        if is_watched() {
            return Err(pointer);
        }
        let Some(mut stash) = self.cpus.lock() else {
            return Err(pointer);
        };
        let key = stash.key;
        stash.magazine.accept(&self.geometry, key, page, pointer)?;
        stash.shared().frees.add(1);
        Ok(())
    }

    /// Fills `objects` from the front. Says how many; fewer than all means out of memory.
    #[inline(always)]
    pub(crate) fn alloc_bulk(&self, gfp: Gfp, objects: &mut [MaybeUninit<Object>]) -> usize {
        gfp.check_context();
        // Zeroing many objects is too long a time to keep preemption off.
        let in_batches = !is_watched() && !self.zeroing.on_alloc(gfp);
        let mut filled = 0;
        loop {
            if let (true, Some(rest)) = (in_batches, objects.get_mut(filled..)) {
                filled += self.pop_many(rest);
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

    #[inline(always)]
    fn pop_many(&self, objects: &mut [MaybeUninit<Object>]) -> usize {
        let Some(mut stash) = self.cpus.lock() else {
            return 0;
        };
        let hits = stash.shared();
        let slots = stash.magazine.drain(objects.len().min(MAX_BATCH));
        let count = slots.len();
        hits.allocs.add(count);
        for (slot, object) in slots.zip(objects) {
            object.write(slot.hand_out());
        }
        count
    }

    #[inline(always)]
    pub(crate) fn free_bulk(&self, mut pointers: Pointers<'_>) {
        while !pointers.is_empty() {
            if let Some(mut stash) = if is_watched() { None } else { self.cpus.lock() } {
                let key = stash.key;
                let count = stash
                    .magazine
                    .accept_many(&self.geometry, key, &mut pointers);
                stash.shared().frees.add(count);
            }
            if let Some(declined) = pointers.pop() {
                self.free_slow(declined);
            }
        }
    }
}
