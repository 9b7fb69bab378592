// SPDX-License-Identifier: GPL-2.0

//! The fast path: a CPU pops from and pushes to its own magazine, with no lock and no atomic.
//!
//! Each function declines what it cannot do at once, and leaves that to the slow path. Any context.

use super::{
    cache::CpuCache,
    caches::{CpuCaches, Locked},
    status::{Hits, Status},
};
use crate::{
    account::Account,
    cache::common::{Common, Counter},
    slab::{Geometry, Object, Pointer, Pointers, Slot},
    sys::{
        numa::ANY_NODE,
        page::Page,
        percpu::{Own, ThisCpu},
    },
};
use core::{ffi::c_void, mem::MaybeUninit, ptr::NonNull, sync::atomic::Ordering::Relaxed};

/// The magazines of one cache, of which each CPU reaches its own.
#[derive(Clone, Copy)]
pub(crate) struct Magazines<'a>(ThisCpu<'a, Hits, CpuCache, Status>);

impl CpuCaches {
    /// Returns the way to the fast path.
    #[inline(always)]
    pub(crate) fn magazines(&self) -> Magazines<'_> {
        Magazines(self.per_cpu.this_cpu())
    }

    /// Makes the functions that know no marks decline every call, at no cost to other caches.
    /// It is for a new cache of a module's heap, all of whose objects must have a mark.
    pub(crate) fn require_marks(&self) {
        self.per_cpu.restrict();
    }

    /// Like [`Magazines::push`], but into the remote batch. It takes only an object of the same node as
    /// the one before it.
    #[inline(always)]
    pub(crate) fn push_remote(&self, common: &Common, pointer: Pointer) -> Result<(), Pointer> {
        if !self.saw_remote_free.load(Relaxed) {
            return Err(pointer);
        }
        let (Some(page), Some(mut cpu)) = (
            Page::around(pointer.address()),
            self.per_cpu.this_cpu().lock_if_unrestricted(),
        ) else {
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
}

impl Magazines<'_> {
    /// Returns them as a pointer, which is not to be followed.
    pub(crate) fn into_raw(self) -> NonNull<c_void> {
        self.0.into_raw()
    }

    /// Undoes [`Self::into_raw`].
    ///
    /// # Safety
    ///
    /// `raw` is from that function, and its cache outlives the result.
    #[inline(always)]
    pub(crate) unsafe fn from_raw(raw: NonNull<c_void>) -> Self {
        // SAFETY: The requirement is the same.
        Self(unsafe { ThisCpu::from_raw(raw) })
    }

    /// Takes a slot of `node`, which may be [`ANY_NODE`], from this CPU's magazine.
    #[inline(always)]
    pub(crate) fn pop(self, node: i32) -> Option<Slot> {
        pop(self.0.lock_unless_restricted()?, node)
    }

    /// Like [`Self::pop`], for a caller that will mark the object if the cache is part of a heap.
    #[inline(always)]
    pub(crate) fn pop_to_mark(self, node: i32) -> Option<Slot> {
        pop(self.0.lock_unless_diverted()?, node)
    }

    /// Like [`Self::pop`], but also works while the CPU sifts. It is for callers that cannot take
    /// the slow path, and must not be used on a debugged cache, whose cached slots are sealed.
    pub(crate) fn pop_unsifted(self, node: i32) -> Option<Slot> {
        pop(self.0.lock()?, node)
    }

    /// Frees `pointer`, which lies in `page`, if it is a live object of the home node and fits.
    #[inline(always)]
    pub(crate) fn push(
        self,
        geometry: &Geometry,
        page: Page,
        pointer: Pointer,
    ) -> Result<(), Pointer> {
        let Some(mut cpu) = self.0.lock_if_unrestricted() else {
            return Err(pointer);
        };
        let key = cpu.key;
        cpu.magazine.accept(geometry, key, page, pointer)?;
        cpu.shared().frees.add(1);
        Ok(())
    }

    /// Like [`Self::push`], for an object that has a mark. `freed` runs before the slot can be reused.
    /// `account` counts the free while the CPU cache is still held, so that whoever flushes the cache
    /// waits for the count.
    ///
    /// # Safety
    ///
    /// The geometry's layout has marks.
    #[inline(always)]
    pub(crate) unsafe fn push_marked(
        self,
        geometry: &Geometry,
        page: Page,
        pointer: Pointer,
        account: &Account,
        freed: impl FnOnce(),
    ) -> Result<(), Pointer> {
        let Some(mut cpu) = self.0.lock() else {
            return Err(pointer);
        };
        let (key, judge) = (cpu.key, |mark| account.counts(mark));
        // SAFETY: The requirement is the same.
        let counts = unsafe {
            cpu.magazine
                .accept_marked(geometry, key, page, pointer, judge)
        }?;
        cpu.shared().frees.add(1);
        freed();
        if account.freed(counts, geometry.layout.size) {
            settle(cpu, account);
        }
        Ok(())
    }

    /// [`Self::push_many`] for objects that have marks, which `account` counts.
    ///
    /// # Safety
    ///
    /// The geometry's layout has marks.
    #[inline(always)]
    pub(crate) unsafe fn push_many_marked(
        self,
        geometry: &Geometry,
        pointers: &mut Pointers<'_>,
        account: &Account,
    ) {
        let Some(mut cpu) = self.0.lock() else {
            return;
        };
        let (key, judge) = (cpu.key, |mark| account.counts(mark));
        // SAFETY: The requirement is the same.
        let count = unsafe {
            (cpu.magazine).accept_many_marked(geometry, key, pointers, judge, Account::count_frees)
        };
        cpu.shared().frees.add(count);
        if account.give_back(count * geometry.layout.size) {
            settle(cpu, account);
        }
    }

    /// Fills `objects` from the front with up to `most` objects, and returns how many.
    ///
    /// `hand_out` runs with preemption off.
    #[inline(always)]
    pub(crate) fn pop_many(
        self,
        objects: &mut [MaybeUninit<Object>],
        most: usize,
        hand_out: impl Fn(Slot) -> Object,
    ) -> usize {
        let cpu = self.0.lock_unless_restricted();
        cpu.map_or(0, |cpu| pop_many(cpu, objects, most, hand_out))
    }

    /// Like [`Self::pop_many`], for a caller that will mark the objects.
    #[inline(always)]
    pub(crate) fn pop_many_to_mark(
        self,
        objects: &mut [MaybeUninit<Object>],
        most: usize,
        hand_out: impl Fn(Slot) -> Object,
    ) -> usize {
        let cpu = self.0.lock_unless_diverted();
        cpu.map_or(0, |cpu| pop_many(cpu, objects, most, hand_out))
    }

    /// Frees from the front of `pointers`, up to the first that [`Self::push`] would decline.
    #[inline(always)]
    pub(crate) fn push_many(self, geometry: &Geometry, pointers: &mut Pointers<'_>) {
        if let Some(mut cpu) = self.0.lock_if_unrestricted() {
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

#[inline(always)]
fn pop_many(
    mut cpu: Locked<'_, Own>,
    objects: &mut [MaybeUninit<Object>],
    most: usize,
    hand_out: impl Fn(Slot) -> Object,
) -> usize {
    let hits = cpu.shared();
    let slots = cpu.magazine.drain(objects.len().min(most));
    let count = slots.len();
    hits.allocs.add(count);
    for (slot, object) in slots.zip(objects) {
        object.write(hand_out(slot));
    }
    count
}

/// Settles `account`, and then lets go of the CPU cache. So a fast path can end by jumping here.
#[cold]
#[inline(never)]
fn settle(_held: Locked<'_, Own>, account: &Account) {
    account.settle();
}
