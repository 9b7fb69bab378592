// SPDX-License-Identifier: GPL-2.0

//! Allocating and freeing for a module's heap, which counts each object under its call site.
//!
//! These are the paths of `fast.rs` with a mark added. The slow path of freeing needs no twin: it
//! counts whatever has a mark. Any context.

use super::{common::is_watched, Cache};
use crate::{
    account::Tracker,
    slab::{Mark, Object, Pointer, Slot},
    sys::{gfp::Gfp, page::Page},
};

impl Cache {
    /// Its link to a module's heap, if it is part of one.
    #[inline(always)]
    pub(crate) fn tracker(&self) -> Option<&Tracker> {
        self.common().tracker.as_deref()
    }

    /// [`Self::alloc`] for the code that returns to `caller`.
    #[inline(always)]
    pub(crate) fn alloc_for(
        &self,
        caller: usize,
        gfp: Gfp,
        node: i32,
        requested: usize,
    ) -> Option<Object> {
        gfp.check_context();
        let (false, Some(tracker)) = (is_watched(), &self.common().tracker) else {
            return self.alloc_for_slow(caller, gfp, node, requested);
        };
        let Some(mark) = tracker.admit_at_once(caller) else {
            return self.alloc_for_slow(caller, gfp, node, requested);
        };
        let Some(slot) = self.tiers.cpus.pop(node) else {
            return self.alloc_for_slow(caller, gfp, node, requested);
        };
        if tracker.allocated_unsettled(mark, self.geometry().layout.size) {
            self.settled(slot, mark, gfp)
        } else if self.common().zeroing.on_alloc(gfp) {
            self.zeroed(slot, move |slot| slot.hand_out_marked(mark))
        } else {
            Some(slot.hand_out_marked(mark))
        }
    }

    #[cold]
    #[inline(never)]
    fn settled(&self, slot: Slot, mark: Mark, gfp: Gfp) -> Option<Object> {
        if let Some(tracker) = self.tracker() {
            tracker.settle();
        }
        if self.common().zeroing.on_alloc(gfp) {
            return self.zeroed(slot, move |slot| slot.hand_out_marked(mark));
        }
        core::hint::black_box(Some(slot.hand_out_marked(mark)))
    }

    #[cold]
    #[inline(never)]
    fn alloc_for_slow(
        &self,
        caller: usize,
        gfp: Gfp,
        node: i32,
        requested: usize,
    ) -> Option<Object> {
        let Some(tracker) = self.tracker() else {
            return self.alloc(gfp, node, requested);
        };
        let mark = tracker.enter(caller);
        if !tracker.admit(mark, self.geometry().layout.size, gfp) {
            return None;
        }
        let object = self.alloc_admitted(caller, gfp, node, requested);
        if object.is_none() {
            tracker.failed(mark);
        }
        object
    }

    /// [`Self::alloc_for`] for a caller that has asked the heap's rules, and will count a failure.
    #[inline(always)]
    pub(crate) fn alloc_admitted(
        &self,
        caller: usize,
        gfp: Gfp,
        node: i32,
        requested: usize,
    ) -> Option<Object> {
        let object = self.alloc(gfp, node, requested)?;
        if let Some(tracker) = self.tracker() {
            let (mark, geometry) = (tracker.enter(caller), self.geometry());
            geometry.mark(&object, mark);
            tracker.allocated(mark, geometry.layout.size);
        }
        Some(object)
    }

    /// [`Self::free_fast`] that also takes the objects of a module's heap.
    #[inline(always)]
    pub(crate) fn free_any_fast(&self, page: Page, pointer: Pointer) -> Result<(), Pointer> {
        let Some(tracker) = self.tracker() else {
            return self.free_fast(page, pointer);
        };
        if is_watched() {
            return Err(pointer);
        }
        self.tiers
            .cpus
            .push_marked(self.geometry(), page, pointer, tracker)
    }
}
