// SPDX-License-Identifier: GPL-2.0

//! Allocating one object from an ordinary cache.

use crate::{kind::Recipe, Cache, SlabBox};
use core::mem::MaybeUninit;
use kernel::{
    alloc::{AllocError, Flags, NumaNode},
    prelude::*,
};

/// The default [`Kind`](crate::Kind) of cache, whose free objects hold nothing.
pub enum Plain {}

impl<T> Recipe<T> for Plain {}

impl<T> Cache<T> {
    /// Moves `value` into a new object.
    #[inline]
    pub fn alloc(&self, value: T, flags: Flags) -> Result<SlabBox<'_, T>, AllocError> {
        Ok(self.alloc_uninit(flags)?.write(value))
    }

    /// Builds a value in a new object, with no copy through the stack.
    ///
    /// # Examples
    ///
    /// ```
    /// use rust_slab::Cache;
    ///
    /// struct Frame {
    ///     length: u16,
    ///     bytes: [u8; 32_768],
    /// }
    ///
    /// fn frame(length: usize) -> impl Init<Frame, Error> {
    ///     try_init!(Frame {
    ///         length: length.try_into()?,
    ///         bytes <- pin_init::init_zeroed(),
    ///     })
    /// }
    ///
    /// let frames = KBox::pin_init(Cache::<Frame>::builder(c"frames").build(), GFP_KERNEL)?;
    /// let first = frames.init(frame(1500), GFP_KERNEL)?;
    /// assert_eq!((first.length, first.bytes[1499]), (1500, 0));
    ///
    /// assert!(frames.init(frame(1 << 20), GFP_KERNEL).is_err());
    /// assert_eq!(frames.live(), 1);
    /// # Ok::<(), Error>(())
    /// ```
    #[inline]
    pub fn init<E>(&self, init: impl Init<T, E>, flags: Flags) -> Result<SlabBox<'_, T>>
    where
        Error: From<E>,
    {
        Ok(self.alloc_uninit(flags)?.write_init(init)?)
    }

    /// Builds and pins a value in a new object.
    ///
    /// # Examples
    ///
    /// ```
    /// use kernel::sync::{new_mutex, Mutex};
    /// use rust_slab::Cache;
    ///
    /// let locks = KBox::pin_init(Cache::<Mutex<u32>>::builder(c"locks").build(), GFP_KERNEL)?;
    /// let lock = locks.pin_init(new_mutex!(1), GFP_KERNEL)?;
    /// *lock.lock() += 1;
    /// assert_eq!(*lock.lock(), 2);
    /// # Ok::<(), Error>(())
    /// ```
    #[inline]
    pub fn pin_init<E>(&self, init: impl PinInit<T, E>, flags: Flags) -> Result<Pin<SlabBox<'_, T>>>
    where
        Error: From<E>,
    {
        Ok(self.alloc_uninit(flags)?.write_pin_init(init)?)
    }

    /// Allocates an object to be filled later, such as under a spinlock, by [`SlabBox::write`] or
    /// [`InPlaceWrite`]. The latter keeps an initializer's own type of error.
    #[inline]
    pub fn alloc_uninit(&self, flags: Flags) -> Result<SlabBox<'_, MaybeUninit<T>>, AllocError> {
        self.alloc_uninit_on(NumaNode::NO_NODE, flags)
    }

    /// Like [`Self::alloc_uninit`], but prefers the memory of `node`.
    ///
    /// # Examples
    ///
    /// ```
    /// use kernel::alloc::NumaNode;
    /// use rust_slab::Cache;
    ///
    /// let rings = KBox::pin_init(Cache::<[u64; 64]>::builder(c"rings").build(), GFP_KERNEL)?;
    /// let ring = rings.alloc_uninit_on(NumaNode::new(0)?, GFP_KERNEL)?;
    /// let ring = ring.write_init(pin_init::init_zeroed())?;
    /// assert_eq!(ring[63], 0);
    /// # Ok::<(), Error>(())
    /// ```
    #[inline]
    pub fn alloc_uninit_on(
        &self,
        node: NumaNode,
        flags: Flags,
    ) -> Result<SlabBox<'_, MaybeUninit<T>>, AllocError> {
        let object = self.take(node, flags)?;
        // SAFETY: The object is new and has `T`'s layout, and the box borrows `self`.
        Ok(unsafe { SlabBox::from_raw(object.as_ptr().cast()) })
    }
}
