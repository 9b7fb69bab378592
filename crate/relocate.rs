// SPDX-License-Identifier: GPL-2.0

//! The request to move an object, so that its slab can be given back.

use crate::{c, keyed, ObjectBox};
use core::{mem, ptr};
use kernel::{prelude::*, xarray};

/// A request to move one object, which [`KeyedOwner::relocate`](crate::KeyedOwner::relocate) gets.
///
/// Moving needs `&mut ObjectBox`, which proves that the object is live, not borrowed and not
/// pinned. A request that is dropped without an answer leaves the object where it is, and may come
/// again.
///
/// # Invariants
///
/// `to` is an unused object of a keyed cache of `T`. `from` lies in the same cache, and its value
/// is never read unless a box shows that it is live.
pub struct Relocation<'r, T> {
    from: *mut T,
    to: *mut T,
    answer: &'r mut c::Move,
}

impl<T> Relocation<'_, T> {
    /// Passes a new request to `ask`, and returns the answer that `ask` gave to it.
    ///
    /// # Safety
    ///
    /// The arguments must satisfy the type's invariant until this returns.
    pub(crate) unsafe fn with(
        from: *mut c_void,
        to: *mut c_void,
        ask: impl FnOnce(Relocation<'_, T>),
    ) -> c::Move {
        // Only the request's methods set the answer, so it matches what was done to the object.
        let mut answer = c::MOVE_LATER;
        ask(Relocation {
            from: from.cast(),
            to: to.cast(),
            answer: &mut answer,
        });
        answer
    }

    /// Copies the value and the key to the new object, and returns a box of that.
    ///
    /// # Safety
    ///
    /// The caller must have the box at `from`, which must be neither borrowed nor pinned. It must
    /// forget one of the two boxes, and answer `MOVE_DONE` if that is the old one.
    unsafe fn copy(&self) -> ObjectBox<T> {
        // SAFETY: `from` holds a value that may move, and `to` is an unused object of the same
        // cache. That cache is keyed, so both have a key.
        unsafe {
            ptr::copy_nonoverlapping(self.from, self.to, 1);
            keyed::set_key(self.to, keyed::key(self.from));
            ObjectBox::from_raw(self.to)
        }
    }

    /// Returns the address of the object to move, as [`ObjectBox::address`] would.
    pub fn address(&self) -> usize {
        self.from.addr()
    }

    /// Tells whether `object` is the one to move.
    pub fn is_for(&self, object: &ObjectBox<T>) -> bool {
        ObjectBox::address(object) == self.address()
    }

    /// Moves the value, and points the box at its new place.
    ///
    /// If `object` is not the one to move, this leaves it alone and returns false.
    pub fn apply(self, object: &mut ObjectBox<T>) -> bool {
        if !self.is_for(object) {
            return false;
        }
        // SAFETY: The box is the one at `from`, and `&mut` shows that it is neither borrowed nor
        // pinned. The next lines forget it and answer.
        let new = unsafe { self.copy() };
        mem::forget(mem::replace(object, new));
        *self.answer = c::MOVE_DONE;
        true
    }

    /// Like [`Self::apply`], for the box at `index` of an XArray. It is replaced in place, which
    /// needs no memory.
    pub fn apply_in_xarray(self, table: &mut xarray::Guard<'_, ObjectBox<T>>, index: usize) -> bool
    where
        T: 'static,
    {
        if !table.get(index).is_some_and(|it| ptr::eq(it, self.from)) {
            return false;
        }
        // SAFETY: The array has the box at `from`, which is not pinned, and `&mut` to its guard
        // shows that it is not borrowed. With these flags `store` keeps the lock, so it returns
        // that box or the new one, and either is forgotten.
        let new = unsafe { self.copy() };
        let outcome = table.store(index, new, GFP_NOWAIT);
        let is_moved = outcome.is_ok();
        mem::forget(outcome);
        if is_moved {
            *self.answer = c::MOVE_DONE;
        }
        is_moved
    }

    /// Drops the object instead of moving it.
    ///
    /// If `object` is not the one to move, it is dropped too, but the request stays unanswered.
    pub fn discard(self, object: ObjectBox<T>) {
        if self.is_for(&object) {
            // SAFETY: The box owned a valid value. `MOVE_FREE` makes the cache free the object.
            unsafe { ptr::drop_in_place(ObjectBox::into_raw(object)) };
            *self.answer = c::MOVE_FREE;
        }
    }

    /// Tells the cache not to ask about this object again.
    pub fn never(self) {
        *self.answer = c::MOVE_NEVER;
    }
}
