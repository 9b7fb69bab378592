// SPDX-License-Identifier: GPL-2.0

//! The fast path: a CPU pops from and pushes to its own magazine, with no lock and no atomic.
//!
//! Each function declines what it cannot do at once, and leaves that to the slow path. Any context.

use super::caches::{CpuCaches, Locked};
use crate::{
    account::Tracker,
    cache::common::{Common, Counter},
    slab::{Geometry, Object, Pointer, Pointers, Slot},
    sys::{numa::ANY_NODE, page::Page, percpu::Own},
};
use core::{mem::MaybeUninit, sync::atomic::Ordering::Relaxed};

impl CpuCaches {
    /// Takes a slot of `node`, which may be [`ANY_NODE`], from this CPU's magazine.
    #[inline(always)]
    pub(crate) fn pop(&self, node: i32) -> Option<Slot> {
        pop(self.per_cpu.lock_unless_restricted()?, node)
    }

    /// Like [`Self::pop`], for a caller that will mark the object if the cache is part of a heap.
    #[inline(always)]
    pub(crate) fn pop_to_mark(&self, node: i32) -> Option<Slot> {
        pop(self.per_cpu.lock_unless_diverted()?, node)
    }

    /// Makes [`Self::pop`] and [`Self::pop_many`] decline every call, at no cost to other caches.
    /// It is for a new cache of a module's heap, all of whose objects must have a mark.
    pub(crate) fn require_marks(&self) {
        self.per_cpu.restrict();
    }

    /// Like [`Self::pop`], but also works while the CPU sifts. It is for callers that cannot take
    /// the slow path, and must not be used on a debugged cache, whose cached slots are sealed.
    pub(crate) fn pop_unsifted(&self, node: i32) -> Option<Slot> {
        pop(self.per_cpu.lock()?, node)
    }

    /// Frees `pointer`, which lies in `page`, if it is a live object of the home node and fits.
    #[inline(always)]
    pub(crate) fn push(
        &self,
        geometry: &Geometry,
        page: Page,
        pointer: Pointer,
    ) -> Result<(), Pointer> {
        let Some(mut cpu) = self.per_cpu.lock() else {
            return Err(pointer);
        };
        let key = cpu.key;
        cpu.magazine.accept(geometry, key, page, pointer)?;
        cpu.shared().frees.add(1);
        Ok(())
    }

    /// Like [`Self::push`], for an object that has a mark. `tracker` counts the free while the CPU
    /// cache is still held, so that whoever flushes the cache waits for the count.
    #[inline(always)]
    pub(crate) fn push_marked(
        &self,
        geometry: &Geometry,
        page: Page,
        pointer: Pointer,
        tracker: &Tracker,
    ) -> Result<(), Pointer> {
        let Some(mut cpu) = self.per_cpu.lock() else {
            return Err(pointer);
        };
        let key = cpu.key;
        let mark = cpu.magazine.accept_marked(geometry, key, page, pointer)?;
        cpu.shared().frees.add(1);
        tracker.freed(mark, geometry.layout.size);
        Ok(())
    }

    /// Like [`Self::push`], but into the remote batch. It takes only an object of the same node as
    /// the one before it.
    #[inline(always)]
    pub(crate) fn push_remote(&self, common: &Common, pointer: Pointer) -> Result<(), Pointer> {
        if !self.saw_remote_free.load(Relaxed) {
            return Err(pointer);
        }
        let (Some(page), Some(mut cpu)) = (Page::around(pointer.address()), self.per_cpu.lock())
        else {
            return Err(pointer);
        };
        // The slow path must see a batch's first object, to arm the timer, and its last, to return
        // the batch to its slabs.
        if cpu.remote.len() == 0 || cpu.remote.room() < 2 {
            return Err(pointer);
        }
        let key = cpu.remote_key;
        cpu.remote.accept(&common.geometry, key, page, pointer)?;
        common.count(Counter::FreeRemote, 1);
        common.count(Counter::FreeSlowpath, 1);
        Ok(())
    }

    /// Fills `objects` from the front with up to `most` objects, and returns how many.
    ///
    /// `hand_out` runs with preemption off.
    #[inline(always)]
    pub(crate) fn pop_many(
        &self,
        objects: &mut [MaybeUninit<Object>],
        most: usize,
        hand_out: impl Fn(Slot) -> Object,
    ) -> usize {
        let Some(mut cpu) = self.per_cpu.lock_unless_restricted() else {
            return 0;
        };
        let hits = cpu.shared();
        let slots = cpu.magazine.drain(objects.len().min(most));
        let count = slots.len();
        hits.allocs.add(count);
        for (slot, object) in slots.zip(objects) {
            object.write(hand_out(slot));
        }
        count
    }

    /// Frees from the front of `pointers`, up to the first that [`Self::push`] would decline.
    #[inline(always)]
    pub(crate) fn push_many(&self, geometry: &Geometry, pointers: &mut Pointers<'_>) {
        if let Some(mut cpu) = self.per_cpu.lock() {
            let key = cpu.key;
            let count = cpu.magazine.accept_many(geometry, key, pointers);
            cpu.shared().frees.add(count);
        }
    }
}

#[inline(always)]
fn pop(mut cpu: Locked<'_, Own>, node: i32) -> Option<Slot> {
    if node != ANY_NODE && node != cpu.home.number() {
        return None;
    }
    let slot = cpu.magazine.pop()?;
    cpu.shared().allocs.add(1);
    Some(slot)
}
