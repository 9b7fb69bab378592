// SPDX-License-Identifier: GPL-2.0

//! A map from numbers to values, which any context may read without a lock.
//!
//! The kernel crate's XArray takes its lock for every look-up, and with interrupts on.

use super::{c, gfp::Gfp};
use core::{marker::PhantomData, ptr::NonNull};
use kernel::{alloc::AllocError, bindings::xarray, prelude::*};

/// Its lock is a leaf.
///
/// # Invariants
///
/// Each entry of the XArray is from `KBox::<T>::into_raw`, and is owned by the map.
pub(crate) struct Map<T>(NonNull<xarray>, PhantomData<KBox<T>>);

// SAFETY: The map owns boxes of `T`, and an XArray is not tied to a thread.
unsafe impl<T: Send> Send for Map<T> {}
// SAFETY: The XArray's functions synchronise among themselves, and they move and share `T`s.
unsafe impl<T: Send + Sync> Sync for Map<T> {}

impl<T> Map<T> {
    /// An empty map. May sleep.
    pub(crate) fn new() -> Result<Self, AllocError> {
        // SAFETY: The shim takes no argument.
        let map = NonNull::new(unsafe { c::shim_map_create() }).ok_or(AllocError)?;
        Ok(Self(map, PhantomData))
    }

    /// Gives `key` a value, unless it has one. Needs `context::may_lock`.
    pub(crate) fn insert(&self, key: usize, value: KBox<T>, gfp: Gfp) -> Result<(), KBox<T>> {
        let entry = KBox::into_raw(value);
        // SAFETY: The map is live, and memory from `kmalloc` is aligned as an entry must be.
        if unsafe { c::shim_map_insert(self.0.as_ptr(), key, entry.cast(), gfp.effort().0) } {
            return Ok(());
        }
        // SAFETY: The map has not taken the box.
        Err(unsafe { KBox::from_raw(entry) })
    }

    /// Takes the value of `key`. Needs `context::may_lock`.
    pub(crate) fn remove(&self, key: usize) -> Option<KBox<T>> {
        // SAFETY: The map is live.
        let entry = unsafe { c::shim_map_erase(self.0.as_ptr(), key) };
        // SAFETY: By the invariant this is a box, which the map has just given up.
        NonNull::new(entry).map(|entry| unsafe { KBox::from_raw(entry.as_ptr().cast()) })
    }

    /// Whether `key` has a value. Any context.
    pub(crate) fn contains(&self, key: usize) -> bool {
        !self.load(key).is_null()
    }

    /// The lowest key from `key` on that has a value. Any context.
    pub(crate) fn first_key_from(&self, mut key: usize) -> Option<usize> {
        // SAFETY: The map is live, and `key` is writable.
        unsafe { c::shim_map_first(self.0.as_ptr(), &mut key) }.then_some(key)
    }

    /// The value of `key`. Any context.
    ///
    /// # Safety
    ///
    /// That value is not removed while the result is in use.
    pub(crate) unsafe fn peek(&self, key: usize) -> Option<&T> {
        // SAFETY: By the invariant this is null or a box, which the caller keeps in the map.
        unsafe { self.load(key).as_ref() }
    }

    fn load(&self, key: usize) -> *const T {
        // SAFETY: The map is live, and the look-up is protected by RCU.
        unsafe { c::shim_map_load(self.0.as_ptr(), key) }.cast()
    }
}

impl<T> Drop for Map<T> {
    fn drop(&mut self) {
        let mut index = 0;
        // SAFETY: The map is live, and `index` is writable.
        while unsafe { c::shim_map_first(self.0.as_ptr(), &mut index) } {
            self.remove(index);
        }
        // SAFETY: The map is empty, and is not used again.
        unsafe { c::shim_map_destroy(self.0.as_ptr()) }
    }
}
