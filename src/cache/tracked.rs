// SPDX-License-Identifier: GPL-2.0

//! Allocating and freeing for a module's heap, which counts each object under its call site.
//!
//! These are the paths of `fast.rs` with a mark added. The slow path of freeing needs no twin: it
//! counts whatever has a mark. Any context.

use super::{common::is_watched, Cache};
use crate::{
    account::Tracker,
    slab::{Object, Pointer},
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
        self.pop_for(caller, gfp, node)
            .or_else(|| self.alloc_for_slow(caller, gfp, node, requested))
    }

    #[inline(always)]
    fn pop_for(&self, caller: usize, gfp: Gfp, node: i32) -> Option<Object> {
        if is_watched() {
            return None;
        }
        let tracker = self.tracker()?;
        let origin = tracker.admit_at_once(caller)?;
        let slot = self.tiers.cpus.pop(node)?;
        let geometry = self.geometry();
        tracker.account.allocated(origin, geometry.layout.size);
        if self.common().zeroing.on_alloc(gfp) {
            slot.view(geometry).words().zero_words();
        }
        Some(slot.hand_out_marked(origin.mark))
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
        let (origin, account) = (tracker.enter(caller), &tracker.account);
        if !account.admit(origin, self.geometry().layout.size, gfp) {
            return None;
        }
        let object = self.alloc_admitted(caller, gfp, node, requested);
        if object.is_none() {
            account.failed(origin);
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
            let (origin, geometry) = (tracker.enter(caller), self.geometry());
            geometry.mark(&object, origin.mark);
            tracker.account.allocated(origin, geometry.layout.size);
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
        let geometry = self.geometry();
        let freed = |mark| tracker.freed(mark, geometry.layout.size);
        self.tiers.cpus.push_marked(geometry, page, pointer, freed)
    }
}
