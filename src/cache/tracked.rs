// SPDX-License-Identifier: GPL-2.0

//! Allocating and freeing for a module's heap, which counts each object under its call site.
//!
//! These are the paths of `fast.rs` with a mark added. Every live object of such a cache has a mark,
//! because the plain fast paths decline it, and the slow paths count it. Any context.

use super::{common::is_watched, Cache};
use crate::{
    account::Tracker,
    attach::{self, Extent},
    lone::Lone,
    policy::layout::SlotLayout,
    slab::{Mark, Object, Pointer, Slot, SlotView, State},
    sys::{gfp::Gfp, numa::ANY_NODE, page::Page},
};
use core::{iter, mem::MaybeUninit};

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
        let Some(slot) = self.tiers.cpus.pop_to_mark(node) else {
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
    pub(super) fn alloc_for_slow(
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
        let object = self.alloc_admitted(mark, gfp, node, requested);
        if object.is_none() {
            tracker.failed(mark);
        }
        object
    }

    /// [`Self::alloc_for`] for a caller that has asked the heap's rules, and will count a failure.
    /// `mark` is from this cache's tracker.
    pub(crate) fn alloc_admitted(
        &self,
        mark: Mark,
        gfp: Gfp,
        node: i32,
        requested: usize,
    ) -> Option<Object> {
        gfp.check_context();
        let object = self.alloc_unmarked(gfp, node, requested)?;
        self.track(&object, Some(mark), gfp);
        Some(object)
    }

    /// Counts a new object in the cache's heap, if it has one: under `mark`, or else as `<other>`.
    pub(super) fn track(&self, object: &Object, mark: Option<Mark>, gfp: Gfp) {
        if let Some(tracker) = self.tracker() {
            let (mark, geometry) = (mark.unwrap_or_else(|| tracker.enter(0)), self.geometry());
            let SlotLayout { size, stride, .. } = geometry.layout;
            if self.common().lone.is_some() && Lone::track(object, mark, size, gfp) {
                return;
            }
            geometry.mark(object, mark);
            tracker.allocated(mark, size);
            attach::heap_allocated(
                &tracker.account,
                object.address(),
                size,
                Extent::Slot { stride },
                gfp,
            );
        }
    }

    /// Notes that the object in `slot` must never be moved. One that has a mark keeps its call site.
    pub(super) fn pin(&self, slot: SlotView<'_>) {
        let (Some(tracker), Some(mark)) = (self.tracker(), slot.current_mark()) else {
            return slot.pin();
        };
        if let Some(pinned) = tracker.pinned(mark) {
            slot.replace_mark(mark, pinned);
        }
    }

    /// Whether [`Self::pin`] was called for the object in `slot`.
    pub(super) fn is_pinned(&self, slot: SlotView<'_>) -> bool {
        match (self.tracker(), slot.current_mark()) {
            (Some(tracker), Some(mark)) => tracker.is_pinned(mark),
            _ => slot.is(State::Pinned),
        }
    }

    /// [`Self::alloc_bulk`] for the code that returns to `caller`.
    pub(crate) fn alloc_bulk_for(
        &self,
        caller: usize,
        gfp: Gfp,
        objects: &mut [MaybeUninit<Object>],
    ) -> usize {
        if self.tracker().is_none() {
            return self.alloc_bulk(gfp, objects);
        }
        let new_objects = iter::from_fn(|| self.alloc_for(caller, gfp, ANY_NODE, 0));
        let rooms = objects.iter_mut().zip(new_objects);
        rooms.map(|(room, object)| room.write(object)).count()
    }

    /// [`Self::free`] whose fast path also takes the objects of a module's heap.
    #[inline(always)]
    pub(crate) fn free_any(&self, pointer: Pointer) {
        let declined = match Page::around(pointer.address()) {
            Some(page) => self.free_any_fast(page, pointer),
            None => Err(pointer),
        };
        if let Err(pointer) = declined {
            self.free_slow(pointer);
        }
    }

    /// [`Self::free_fast`] that also takes the objects of a module's heap.
    #[inline(always)]
    pub(crate) fn free_any_fast(&self, page: Page, pointer: Pointer) -> Result<(), Pointer> {
        let Some(tracker) = self.tracker() else {
            return self.free_fast(page, pointer);
        };
        if is_watched() || tracker.account.rules.records_stacks() {
            return Err(pointer);
        }
        self.tiers
            .cpus
            .push_marked(self.geometry(), page, pointer, tracker)
    }
}
