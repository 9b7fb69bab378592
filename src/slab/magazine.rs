// SPDX-License-Identifier: GPL-2.0

//! A stack of free slots.

use super::{
    free_list::{FreeList, Remainder},
    geometry::{Geometry, Key},
    locate::{Pointer, Pointers, Probe},
    slot::{Mark, Slot},
};
use crate::sys::{self, checkers, page::Page};
use core::{
    mem::{self, MaybeUninit},
    ptr::NonNull,
    sync::atomic::{compiler_fence, Ordering::SeqCst},
};
use kernel::{alloc::AllocError, prelude::*};

/// A stack of free slots with a fixed capacity. Any context, unless noted.
///
/// It is like a `KVec`, but keeps pointers in place of its length and capacity, so that the fast
/// path computes no index.
///
/// # Invariants
///
/// `bottom..end` is the buffer of a `KVec`, or is empty. `bottom..top` is initialised.
#[repr(C)]
pub(crate) struct Magazine {
    // `top` lies between the two that it is compared with, since arm64 loads neighbours together.
    bottom: *mut Slot,
    top: *mut Slot,
    end: *mut Slot,
}

// SAFETY: A magazine owns its slots, which are `Send`.
unsafe impl Send for Magazine {}

impl Default for Magazine {
    /// Makes a magazine with no capacity.
    fn default() -> Self {
        let nowhere = NonNull::dangling().as_ptr();
        Self {
            top: nowhere,
            bottom: nowhere,
            end: nowhere,
        }
    }
}

fn distance(from: *mut Slot, to: *mut Slot) -> usize {
    (to as usize - from as usize) / size_of::<Slot>()
}

impl Magazine {
    /// Returns the number of slots that it holds.
    #[inline]
    pub(crate) fn len(&self) -> usize {
        distance(self.bottom, self.top)
    }

    /// Returns how many more slots fit.
    #[inline]
    pub(crate) fn room(&self) -> usize {
        distance(self.top, self.end)
    }

    /// Returns how many slots fit in all.
    #[inline]
    pub(crate) fn capacity(&self) -> usize {
        distance(self.bottom, self.end)
    }

    /// Takes the slot that was pushed last.
    #[inline(always)]
    pub(crate) fn pop(&mut self) -> Option<Slot> {
        // SAFETY: The top slot is initialised, and lowering `top` gives it up.
        (self.top != self.bottom).then(|| unsafe {
            self.top = self.top.sub(1);
            self.top.read()
        })
    }

    /// Adds a slot, or gives it back if there is no room.
    #[inline(always)]
    pub(crate) fn push(&mut self, slot: Slot) -> Result<(), Slot> {
        if self.top == self.end {
            return Err(slot);
        }
        // SAFETY: `top` is below `end`.
        self.top = unsafe { put(self.top, slot) };
        Ok(())
    }

    /// Returns the top, at which `pointer` is about to be put. It will be the next to be handed out
    /// and written, so its first line is fetched while the free waits for the page and the state.
    #[inline(always)]
    fn top_for(&self, pointer: &Pointer) -> *mut Slot {
        sys::prefetch(pointer.address());
        self.top
    }

    /// Frees `pointer`, which lies in `page`, into the magazine, if there is room and it is a live
    /// object of the node cache with `key`.
    #[inline(always)]
    pub(crate) fn accept(
        &mut self,
        geometry: &Geometry,
        key: Key,
        page: Page,
        pointer: Pointer,
    ) -> Result<(), Pointer> {
        let top = self.top_for(&pointer);
        if top == self.end {
            return Err(pointer);
        }
        Probe::new(geometry, page, key).take(pointer, |slot| {
            // SAFETY: `top` is below `end`.
            self.top = unsafe { put(top, slot) }
        })
    }

    /// Like [`Self::accept`], for an object that has a mark which `judge` accepts. Returns what that
    /// made of the mark.
    ///
    /// # Safety
    ///
    /// The geometry's layout has marks.
    #[inline(always)]
    pub(crate) unsafe fn accept_marked<T>(
        &mut self,
        geometry: &Geometry,
        key: Key,
        page: Page,
        pointer: Pointer,
        judge: impl FnOnce(Mark) -> Option<T>,
    ) -> Result<T, Pointer> {
        let top = self.top_for(&pointer);
        if top == self.end {
            return Err(pointer);
        }
        // SAFETY: The requirement is the same, and `top` is below `end`.
        unsafe {
            let keep = |slot| self.top = put(top, slot);
            Probe::new(geometry, page, key).take_marked(pointer, judge, keep)
        }
    }

    /// Frees from the front of `pointers`, up to the first that [`Self::accept`] would decline.
    /// Returns how many it freed.
    #[inline(always)]
    pub(crate) fn accept_many(
        &mut self,
        geometry: &Geometry,
        key: Key,
        pointers: &mut Pointers<'_>,
    ) -> usize {
        self.accept_runs(geometry, key, pointers, |probe, pointers, room, top| {
            // SAFETY: `take_while` stops where the room ends.
            let mut keep = |slot| *top = unsafe { put(*top, slot) };
            pointers.take_while(room, |pointer| probe.take(pointer, &mut keep))
        })
    }

    /// Like [`Self::accept_many`], for objects that have a mark which `judge` accepts. `count` gets
    /// what that made of a mark, and the number of neighbours that had this mark.
    ///
    /// # Safety
    ///
    /// The geometry's layout has marks.
    #[inline(always)]
    pub(crate) unsafe fn accept_many_marked<T>(
        &mut self,
        geometry: &Geometry,
        key: Key,
        pointers: &mut Pointers<'_>,
        judge: impl Fn(Mark) -> Option<T>,
        count: impl Fn(T, usize),
    ) -> usize {
        self.accept_runs(geometry, key, pointers, |probe, pointers, room, top| {
            // SAFETY: The requirement is the same.
            let first = pointers.first().and_then(|it| unsafe { probe.mark(it) });
            let Some((mark, verdict)) = first.and_then(|it| Some((it, judge(it)?))) else {
                return 0;
            };
            let is_same = |it| (it == mark).then_some(());
            // SAFETY: The requirement is the same, and `take_while` stops where the room ends.
            let taken = pointers.take_while(room, |pointer| unsafe {
                probe.take_marked(pointer, is_same, |slot| *top = put(*top, slot))
            });
            count(verdict, taken);
            taken
        })
    }

    /// Has `take` free runs of pointers, until it frees none. Neighbours in the array are often in
    /// the same slab, and a run has one look-up of the page.
    ///
    /// `take` gets the probe of the first pointer, the room, and the top. It says how many it freed.
    #[inline(always)]
    fn accept_runs(
        &mut self,
        geometry: &Geometry,
        key: Key,
        pointers: &mut Pointers<'_>,
        take: impl Fn(Probe, &mut Pointers<'_>, usize, &mut *mut Slot) -> usize,
    ) -> usize {
        let (mut top, mut room) = (self.top, self.room());
        while let Some(page) = pointers.first().and_then(Page::around) {
            match take(Probe::new(geometry, page, key), pointers, room, &mut top) {
                0 => break,
                taken => room -= taken,
            }
        }
        distance(mem::replace(&mut self.top, top), top)
    }

    /// Takes up to `count` slots from the top. Those that the iterator does not yield leak.
    #[inline(always)]
    pub(crate) fn drain(&mut self, count: usize) -> impl ExactSizeIterator<Item = Slot> + '_ {
        let count = count.min(self.len());
        // SAFETY: The top `count` slots are initialised, and lowering `top` gives them up. The
        // borrow keeps them from being overwritten, and the iterator reads each once.
        unsafe {
            self.top = self.top.sub(count);
            core::slice::from_raw_parts(self.top, count)
                .iter()
                .map(|slot| core::ptr::read(slot))
        }
    }

    /// Takes up to `count` slots from `list`.
    #[inline]
    pub(crate) fn fill(&mut self, geometry: &Geometry, list: FreeList, count: usize) -> Remainder {
        let mut top = self.top;
        let rest = list.take(geometry, count.min(self.room()), |slot| {
            // SAFETY: The list yields no more slots than there is room for.
            top = unsafe { put(top, slot) }
        });
        self.top = top;
        match rest {
            Ok(list) => list.remainder(),
            Err(damaged) => Remainder::Damaged(damaged),
        }
    }

    /// Returns the slots that it holds, the oldest first.
    pub(crate) fn slots(&self) -> &[Slot] {
        // SAFETY: `bottom..top` is initialised.
        unsafe { core::slice::from_raw_parts(self.bottom, self.len()) }
    }

    /// Offers every slot to `take`, and keeps those that it gives back.
    pub(crate) fn retain(&mut self, mut take: impl FnMut(Slot) -> Option<Slot>) {
        let len = self.len();
        self.top = self.bottom;
        for index in 0..len {
            // SAFETY: The slot is initialised and read once; `top` never passes it.
            if let Some(kept) = take(unsafe { self.bottom.add(index).read() }) {
                // SAFETY: `top` is at most at the place that was just read.
                self.top = unsafe { put(self.top, kept) };
            }
        }
    }

    /// Moves up to `count` slots from the top of `from`, keeping their order. Returns how many.
    #[inline]
    pub(crate) fn take_from(&mut self, from: &mut Self, count: usize) -> usize {
        let count = count.min(from.len()).min(self.room());
        // SAFETY: `from` has that many slots and gives them up, `self` has that much room, and two
        // magazines share no buffer.
        unsafe {
            from.top = from.top.sub(count);
            // Four slots at a time, and the rest singly. The fences keep the compiler from calling
            // `memcpy`, whose string instruction is slow to start, and slow on another CPU's lines.
            let (mut source, mut target) = (from.top, self.top);
            for _ in 0..count / 4 {
                for index in 0..4 {
                    target.add(index).write(source.add(index).read());
                }
                (source, target) = (source.add(4), target.add(4));
                compiler_fence(SeqCst);
            }
            for index in 0..count % 4 {
                target.add(index).write(source.add(index).read());
                compiler_fence(SeqCst);
            }
            self.top = self.top.add(count);
        }
        count
    }

    /// Changes the capacity to one that holds the present slots. Needs `may_lock`; never sleeps.
    pub(crate) fn resize(&mut self, capacity: usize) -> Result<(), AllocError> {
        if capacity < self.len() {
            return Err(AllocError);
        }
        let mut resized = Self::default();
        if capacity > 0 {
            let buffer = KVec::<Slot>::with_capacity(capacity, __GFP_NOWARN)?;
            let (bottom, _, capacity) = buffer.into_raw_parts();
            // The array keeps stale pointers above `top`. kmemleak must not take them for
            // references.
            checkers::disregard_contents(bottom as usize);
            // INVARIANT: This is the buffer of a `KVec`, with nothing in it.
            resized = Self {
                top: bottom,
                bottom,
                end: bottom.wrapping_add(capacity),
            };
        }
        resized.take_from(self, usize::MAX);
        *self = resized;
        Ok(())
    }
}

/// Writes `slot` at `top`, and returns the new top.
///
/// # Safety
///
/// `top` is that of a magazine with room.
#[inline(always)]
unsafe fn put(top: *mut Slot, slot: Slot) -> *mut Slot {
    // SAFETY: A magazine with room has `top` below `end`, so both pointers lie in its buffer.
    unsafe {
        top.write(slot);
        top.add(1)
    }
}

impl Drop for Magazine {
    fn drop(&mut self) {
        // SAFETY: These are the parts of a `KVec`, or those of an empty one.
        drop(unsafe {
            KVec::<MaybeUninit<Slot>>::from_raw_parts(self.bottom.cast(), 0, self.capacity())
        });
    }
}
