// SPDX-License-Identifier: GPL-2.0

//! The steps in an object's life: construction, allocation, free and destruction, each with its
//! checks, its zeroing and its hooks. They need `may_lock`, unless noted.

use super::{counters::Counter, state::Common};
use crate::{
    attach,
    debug::{Checkers, Stamp},
    slab::{Deferred, Found, Misuse, Object, Pointer, SlabView, Slot, SlotView},
    sys::{context, gfp::Gfp, trace},
};

impl Common {
    /// Whether slots need work when their slab is made or released. Most never do.
    pub(crate) fn tends_slots(&self) -> bool {
        Checkers::PRESENT || self.debugger.is_some() || self.callbacks.constructs()
    }

    /// Prepares every slot of a new slab. If a constructor fails, undoes that and returns false.
    pub(crate) fn construct(&self, slab: SlabView<'_>, gfp: Gfp) -> bool {
        if !self.tends_slots() {
            return true;
        }
        for (index, slot) in slab.each_slot(&self.geometry).enumerate() {
            if let Some(debugger) = &self.debugger {
                debugger.prepare(slot);
            }
            if !self.callbacks.construct(slot.words(), gfp) {
                for made in slab.each_slot(&self.geometry).take(index) {
                    self.destruct(made);
                }
                return false;
            }
            self.checkers.made(slot, gfp);
        }
        true
    }

    /// Undoes [`Self::construct`] for one free slot. May sleep, if the cache has a destructor.
    pub(crate) fn destruct(&self, slot: SlotView<'_>) {
        // The last chance to notice a write after free.
        if let Some(debugger) = &self.debugger {
            debugger.validate(slot, &self.reporter);
        }
        self.checkers.unmade(slot);
        self.callbacks.destruct(slot);
    }

    /// Turns a slot into an object for a client, who asked for `requested` bytes of it.
    #[inline(always)]
    pub(crate) fn hand_out(&self, slot: Slot, gfp: Gfp, requested: usize) -> Object {
        let (view, zero) = (slot.view(&self.geometry), self.zeroing.on_alloc(gfp));
        self.checkers.allocated(view, requested, gfp);
        if let Some(debugger) = &self.debugger {
            let stamp = debugger.stamp();
            return debugger.hand_out(slot, &self.geometry, requested, zero, stamp, &self.reporter);
        }
        if zero {
            return slot.zeroed(&self.geometry).hand_out();
        }
        slot.hand_out()
    }

    /// Traces a free and finds its slot. Fails for a foreign pointer. Any context.
    #[inline]
    pub(crate) fn find_to_free(&self, pointer: Pointer) -> Result<Found<'_>, Pointer> {
        if trace::enabled() {
            trace::free(self.name().as_c_str(), pointer.address());
        }
        self.geometry.find(pointer)
    }

    /// Turns a client's object back into a slot. Reports a bad free, and then returns nothing.
    #[inline(always)]
    pub(crate) fn take_back(&self, found: &Found<'_>) -> Option<Slot> {
        let stamp = match &self.debugger {
            Some(debugger) => debugger.stamp(),
            None => None,
        };
        self.end_life(found, stamp, || found.take())
    }

    /// [`Self::take_back`] for an object whose free was deferred.
    pub(crate) fn take_back_deferred(&self, found: &Found<'_>) -> Option<Slot> {
        let slot = self.end_life(found, None, || {
            found.take_deferred().ok_or(Misuse::DoubleFree)
        })?;
        self.count(Counter::FreeDeferredDone, 1);
        if let Some(tracker) = &self.tracker {
            tracker.finished(self.geometry.layout.size);
        }
        Some(slot)
    }

    #[inline]
    fn end_life(
        &self,
        found: &Found<'_>,
        stamp: Option<Stamp>,
        take: impl FnOnce() -> Result<Slot, Misuse>,
    ) -> Option<Slot> {
        let taken = match &self.debugger {
            Some(debugger) => debugger.take_back(found.slot, stamp, &self.reporter, take),
            None => take(),
        };
        let slot = self.reporting(taken, found)?;
        self.untrack(found);
        if self.zeroing.on_free() {
            found.slot.at(0, self.geometry.layout.size).fill(0);
        }
        self.checkers.freed(found.slot);
        Some(slot)
    }

    /// Marks an object as freed, for the caller to finish later. Reports a bad free. Any context.
    pub(crate) fn defer<'a>(&self, found: &Found<'a>) -> Option<Deferred<'a>> {
        let deferred = self.reporting(found.defer(), found)?;
        self.count(Counter::FreeDeferred, 1);
        if let (Some(mark), Some(tracker)) = (found.slot.mark, &self.tracker) {
            attach::heap_freed(&tracker.account, found.slot.address());
            tracker.deferred(mark, self.geometry.layout.size);
        }
        if context::may_lock() {
            if let Some(debugger) = &self.debugger {
                debugger.note_free(found.slot);
            }
            self.checkers.deferred(found.slot);
        }
        Some(deferred)
    }

    /// Tells a module's heap that one of its objects has been freed. Any context.
    #[inline]
    fn untrack(&self, found: &Found<'_>) {
        if let (Some(mark), Some(tracker)) = (found.slot.mark, &self.tracker) {
            attach::heap_freed(&tracker.account, found.slot.address());
            tracker.freed(mark, self.geometry.layout.size);
        }
    }

    #[inline]
    fn reporting<T>(&self, outcome: Result<T, Misuse>, found: &Found<'_>) -> Option<T> {
        if let Err(misuse) = outcome {
            self.report_misuse(misuse, found);
        }
        outcome.ok()
    }

    /// Logs and counts a double or interior free. Any context.
    #[cold]
    pub(crate) fn report_misuse(&self, misuse: Misuse, found: &Found<'_>) {
        let slot = found.slot;
        self.reporter
            .misuse(misuse, slot.address(), found.offset, Some(slot), slot.mark);
    }
}
