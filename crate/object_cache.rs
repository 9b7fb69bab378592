// SPDX-License-Identifier: GPL-2.0

//! Caches whose objects may outlive them.

use crate::{c, Builder, Cache, Kind, ObjectBox, Plain};
use core::mem::{ManuallyDrop, MaybeUninit};
use kernel::{
    alloc::{AllocError, Flags, NumaNode},
    prelude::*,
};

/// A cache of objects of type `T`, which do not borrow it.
///
/// It may be dropped before them, in any context but NMI. It then stays in sysfs, and ends about a
/// second at most after its last object. No count is shared between CPUs for this. Objects that are
/// still live when their module is unloaded are logged as leaks.
///
/// The [`Kind`] `K` decides which pointer it hands out.
///
/// # Examples
///
/// ```
/// use rust_slab::{ObjectBox, ObjectCache};
///
/// struct Device {
///     commands: ObjectCache<[u8; 64]>,
/// }
///
/// let device = Device { commands: ObjectCache::new(c"device_commands")? };
/// let command: ObjectBox<[u8; 64]> = device.commands.alloc([7; 64], GFP_KERNEL)?;
///
/// drop(device);
/// assert_eq!(command[63], 7);
/// # Ok::<(), Error>(())
/// ```
///
/// # Invariants
///
/// The cache is ended only by `__rust_slab_typed_release`, and so only after its objects.
pub struct ObjectCache<T, K: Kind<T> = Plain>(ManuallyDrop<Cache<T, K>>);

impl<T, K: Kind<T>> ObjectCache<T, K> {
    /// Makes a cache, which will be `/sys/kernel/rust_slab/<name>`. May sleep.
    ///
    /// [`Builder`] lists the errors, and [`Cache::builder`] the types that fail to compile.
    pub fn new(name: &CStr) -> Result<Self> {
        Self::builder(name).create()
    }

    /// Starts to describe a cache with options. End with [`Builder::create`].
    pub fn builder(name: &CStr) -> Builder<'_, T, K> {
        Builder::new(name)
    }

    /// The name in sysfs, which ends in `#` and a number if the one asked for was taken.
    pub fn name(&self) -> &CStr {
        self.0.name()
    }

    /// Counts the objects in use, exactly unless other calls are under way.
    pub fn live(&self) -> usize {
        self.0.live()
    }

    /// Gives back every slab that holds no live object, apart from the reserve. May sleep.
    pub fn shrink(&self) {
        self.0.shrink();
    }

    pub(crate) fn from_cache(cache: Cache<T, K>) -> Self {
        Self(ManuallyDrop::new(cache))
    }

    #[inline]
    pub(crate) fn cache(&self) -> &Cache<T, K> {
        &self.0
    }
}

impl<T, K: Kind<T>> Drop for ObjectCache<T, K> {
    fn drop(&mut self) {
        // SAFETY: This value owns the cache, and nothing borrows it. Every pointer that it handed
        // out frees through `__rust_slab_free_object`. Only the values of a constructed cache are
        // dropped when it ends, and those are `'static`.
        unsafe { c::__rust_slab_typed_release(self.0.record().as_ptr()) }
    }
}

impl<T> ObjectCache<T> {
    /// Moves `value` into a new object.
    #[inline]
    pub fn alloc(&self, value: T, flags: Flags) -> Result<ObjectBox<T>, AllocError> {
        Ok(self.alloc_uninit(flags)?.write(value))
    }

    /// Builds a value in a new object, with no copy through the stack.
    #[inline]
    pub fn init<E>(&self, init: impl Init<T, E>, flags: Flags) -> Result<ObjectBox<T>>
    where
        Error: From<E>,
    {
        Ok(self.alloc_uninit(flags)?.write_init(init)?)
    }

    /// Builds and pins a value in a new object.
    #[inline]
    pub fn pin_init<E>(&self, init: impl PinInit<T, E>, flags: Flags) -> Result<Pin<ObjectBox<T>>>
    where
        Error: From<E>,
    {
        Ok(self.alloc_uninit(flags)?.write_pin_init(init)?)
    }

    /// Allocates an object to be filled later, by [`ObjectBox::write`] or [`InPlaceWrite`].
    #[inline]
    pub fn alloc_uninit(&self, flags: Flags) -> Result<ObjectBox<MaybeUninit<T>>, AllocError> {
        self.alloc_uninit_on(NumaNode::NO_NODE, flags)
    }

    /// Like [`Self::alloc_uninit`], but prefers the memory of `node`.
    #[inline]
    pub fn alloc_uninit_on(
        &self,
        node: NumaNode,
        flags: Flags,
    ) -> Result<ObjectBox<MaybeUninit<T>>, AllocError> {
        let object = self.0.take(node, flags)?;
        // SAFETY: The object is new and has `T`'s layout, and the cache ends only after it.
        Ok(unsafe { ObjectBox::from_raw(object.as_ptr().cast()) })
    }
}
