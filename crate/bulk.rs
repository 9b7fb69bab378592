// SPDX-License-Identifier: GPL-2.0

//! Allocates and frees several objects in one call, which costs less than a call for each.

use crate::{c, Kind, ObjectBox, ObjectCache};
use core::{mem::MaybeUninit, ptr};
use kernel::{
    alloc::{AllocError, Allocator, Flags},
    prelude::*,
};

/// The number of pointers that `free_bulk` gathers on the stack for each C call.
const FREE_BATCH: usize = 32;

impl<T> ObjectCache<T> {
    /// Allocates `N` objects that are filled later. If any cannot be had, none is allocated.
    ///
    /// # Examples
    ///
    /// ```
    /// use rust_slab::ObjectCache;
    ///
    /// let cache = ObjectCache::<u32>::new(c"credits")?;
    /// let credits = cache.alloc_bulk::<16>(GFP_KERNEL)?.map(|object| object.write(5));
    /// assert_eq!(cache.live(), 16);
    ///
    /// cache.free_bulk(credits);
    /// assert_eq!(cache.live(), 0);
    /// # Ok::<(), Error>(())
    /// ```
    #[inline(always)]
    pub fn alloc_bulk<const N: usize>(
        &self,
        flags: Flags,
    ) -> Result<[ObjectBox<MaybeUninit<T>>; N], AllocError> {
        let mut boxes = MaybeUninit::<[ObjectBox<MaybeUninit<T>>; N]>::uninit();
        // SAFETY: A box has the layout of a pointer, so the array has room for `N` pointers.
        unsafe { self.take_bulk(boxes.as_mut_ptr().cast(), N, flags)? };
        // SAFETY: Each element now points to a new object, which is a valid box of `MaybeUninit`.
        Ok(unsafe { boxes.assume_init() })
    }

    /// Appends `count` new boxes to `boxes`, and builds their values from `init(0)`, `init(1)` and
    /// so on.
    ///
    /// If an allocation or an initializer fails, `boxes` is left with what it held before.
    ///
    /// # Examples
    ///
    /// ```
    /// use rust_slab::ObjectCache;
    ///
    /// let cache = ObjectCache::<usize>::new(c"squares")?;
    /// let mut squares = KVec::new();
    /// cache.extend_bulk(&mut squares, 100, |index| index * index, GFP_KERNEL)?;
    /// assert_eq!(*squares[9], 81);
    /// # Ok::<(), Error>(())
    /// ```
    #[inline(always)]
    pub fn extend_bulk<I: Init<T, E>, E>(
        &self,
        boxes: &mut Vec<ObjectBox<T>, impl Allocator>,
        count: usize,
        mut init: impl FnMut(usize) -> I,
        flags: Flags,
    ) -> Result
    where
        Error: From<E>,
    {
        boxes.reserve(count, flags)?;
        let old_length = boxes.len();
        let spare = boxes.spare_capacity_mut().as_mut_ptr().cast();
        // SAFETY: A box has the layout of a pointer, and `reserve` made room for `count` boxes.
        unsafe { self.take_bulk(spare, count, flags)? };

        for index in 0..count {
            let next = boxes
                .spare_capacity_mut()
                .as_mut_ptr()
                .cast::<*mut c_void>();
            // SAFETY: The spare capacity starts with the `count - index` new objects not yet used.
            let object = unsafe { ObjectBox::<MaybeUninit<T>>::from_raw(next.read().cast()) };
            match object.write_init(init(index)) {
                // SAFETY: `next` is the first spare element, and it holds a box before the length
                // grows.
                Ok(filled) => unsafe {
                    next.cast::<ObjectBox<T>>().write(filled);
                    boxes.inc_len(1);
                },
                Err(error) => {
                    // SAFETY: `write_init` freed the object at `next`. The elements after it are
                    // new objects that no box owns.
                    unsafe {
                        c::rust_slab_cache_free_bulk(self.as_raw(), count - index - 1, next.add(1));
                    }
                    boxes.truncate(old_length);
                    return Err(error.into());
                }
            }
        }
        Ok(())
    }

    /// Drops the values, and frees their objects in batches.
    ///
    /// All boxes must be from this cache. The object of any other is reported as a bug, and leaks.
    #[inline]
    pub fn free_bulk(&self, boxes: impl IntoIterator<Item = ObjectBox<T>>) {
        let mut boxes = boxes.into_iter();
        let mut batch = [MaybeUninit::<*mut T>::uninit(); FREE_BATCH];
        loop {
            let mut count = 0;
            for place in &mut batch {
                let Some(object) = boxes.next() else {
                    break;
                };
                let object = ObjectBox::into_raw(object);
                // SAFETY: The box held a valid value, and has given it up.
                unsafe { ptr::drop_in_place(object) };
                place.write(object);
                count += 1;
            }
            // SAFETY: The batch starts with `count` live objects that nobody else owns.
            unsafe {
                c::rust_slab_cache_free_bulk(self.as_raw(), count, batch.as_mut_ptr().cast())
            };
            if count < FREE_BATCH {
                return;
            }
        }
    }
}

impl<T, K: Kind<T>> ObjectCache<T, K> {
    /// Stores the addresses of `count` new objects at `objects`, or allocates none.
    ///
    /// # Safety
    ///
    /// `objects` must be valid for writing `count` pointers.
    #[inline(always)]
    pub(crate) unsafe fn take_bulk(
        &self,
        objects: *mut *mut c_void,
        count: usize,
        flags: Flags,
    ) -> Result<(), AllocError> {
        if count == 0 {
            return Ok(());
        }
        // SAFETY: `self` keeps the cache alive, and the C function writes at most `count` pointers.
        let filled =
            unsafe { c::rust_slab_cache_alloc_bulk(self.as_raw(), c::gfp(flags), count, objects) };
        if !filled {
            return Err(AllocError);
        }
        Ok(())
    }
}
