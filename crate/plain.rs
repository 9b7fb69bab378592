// SPDX-License-Identifier: GPL-2.0

//! Allocates single objects from a cache of the default kind.

use crate::{kind::Recipe, ObjectBox, ObjectCache};
use core::mem::MaybeUninit;
use kernel::{
    alloc::{AllocError, Flags, NumaNode},
    prelude::*,
};

/// The default [`Kind`](crate::Kind) of cache. Each object is a `T`, and an [`ObjectBox`] owns it.
pub enum Plain {}

impl<T> Recipe<T> for Plain {}

impl<T> ObjectCache<T> {
    /// Moves `value` into a new object.
    #[inline(always)]
    pub fn alloc(&self, value: T, flags: Flags) -> Result<ObjectBox<T>, AllocError> {
        Ok(self.alloc_uninit(flags)?.write(value))
    }

    /// Builds a value in a new object, with no copy through the stack.
    ///
    /// # Examples
    ///
    /// ```
    /// use rust_slab::ObjectCache;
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
    /// let frames = ObjectCache::<Frame>::new(c"frames")?;
    /// let first = frames.init(frame(1500), GFP_KERNEL)?;
    /// assert_eq!((first.length, first.bytes[1499]), (1500, 0));
    ///
    /// assert!(frames.init(frame(1 << 20), GFP_KERNEL).is_err());
    /// assert_eq!(frames.live(), 1);
    /// # Ok::<(), Error>(())
    /// ```
    #[inline(always)]
    pub fn init<E>(&self, init: impl Init<T, E>, flags: Flags) -> Result<ObjectBox<T>>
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
    /// use rust_slab::ObjectCache;
    ///
    /// let locks = ObjectCache::<Mutex<u32>>::new(c"locks")?;
    /// let lock = locks.pin_init(new_mutex!(1), GFP_KERNEL)?;
    /// *lock.lock() += 1;
    /// assert_eq!(*lock.lock(), 2);
    /// # Ok::<(), Error>(())
    /// ```
    #[inline(always)]
    pub fn pin_init<E>(&self, init: impl PinInit<T, E>, flags: Flags) -> Result<Pin<ObjectBox<T>>>
    where
        Error: From<E>,
    {
        Ok(self.alloc_uninit(flags)?.write_pin_init(init)?)
    }

    /// Allocates an object that is filled later, for example under a spinlock.
    ///
    /// [`ObjectBox::write`] fills it with a value. [`InPlaceWrite`] fills it from an initializer,
    /// and returns that initializer's own type of error.
    #[inline(always)]
    pub fn alloc_uninit(&self, flags: Flags) -> Result<ObjectBox<MaybeUninit<T>>, AllocError> {
        self.alloc_uninit_on(NumaNode::NO_NODE, flags)
    }

    /// Like [`Self::alloc_uninit`], but prefers the memory of `node`.
    ///
    /// # Examples
    ///
    /// ```
    /// use kernel::alloc::NumaNode;
    /// use rust_slab::ObjectCache;
    ///
    /// let rings = ObjectCache::<[u64; 64]>::new(c"rings")?;
    /// let ring = rings.alloc_uninit_on(NumaNode::new(0)?, GFP_KERNEL)?;
    /// let ring = ring.write_init(pin_init::init_zeroed())?;
    /// assert_eq!(ring[63], 0);
    /// # Ok::<(), Error>(())
    /// ```
    #[inline(always)]
    pub fn alloc_uninit_on(
        &self,
        node: NumaNode,
        flags: Flags,
    ) -> Result<ObjectBox<MaybeUninit<T>>, AllocError> {
        let object = self.take(node, flags)?;
        // SAFETY: The object is new and has `T`'s layout, and the cache exists as long as it does.
        Ok(unsafe { ObjectBox::from_raw(object.as_ptr().cast()) })
    }
}
