// SPDX-License-Identifier: GPL-2.0

//! The cache itself, and what caches of every kind can do.

use crate::{c, Builder, Kind, Plain};
use core::{marker::PhantomData, ptr::NonNull};
use kernel::{
    alloc::{AllocError, Flags, NumaNode},
    prelude::*,
};

/// A cache of objects of type `T`. The [`Kind`] `K` decides which pointer it hands out.
///
/// The objects do not borrow the cache, so it may be dropped before them, in any context but NMI.
/// It then stays in sysfs, and is destroyed within about a second of its last object being freed.
/// Objects that are still live when their module is unloaded are logged as leaks.
///
/// Destroying a cache sleeps. In atomic context, or inside a callback of any typed cache, the drop
/// therefore returns at once and a worker does the rest. A cache that is never dropped is destroyed
/// when the last module that could reach it is unloaded.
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
/// `raw` is a cache that was made from `K`'s recipe for `T`, and `record` is registered for it.
/// This value owns both, and gives them up only through `__rust_slab_typed_release`. So the cache
/// exists for as long as any of its objects does.
pub struct ObjectCache<T, K: Kind<T> = Plain> {
    raw: NonNull<c::Cache>,
    record: NonNull<c::Record>,
    /// Makes the type invariant in `T`, because a constructed value passes from one user to the
    /// next.
    _objects: PhantomData<fn(T, K) -> T>,
}

// SAFETY: The C functions may be called from any thread. Only a constructed cache holds values of
// `T`, and `Construct` demands that they are `Send`.
unsafe impl<T, K: Kind<T>> Send for ObjectCache<T, K> {}

// SAFETY: The C functions may be called concurrently, and give each object to one caller.
unsafe impl<T, K: Kind<T>> Sync for ObjectCache<T, K> {}

impl<T, K: Kind<T>> ObjectCache<T, K> {
    /// Makes a cache, which appears as `/sys/kernel/rust_slab/<name>`. May sleep.
    ///
    /// [`Builder`] lists the errors, and the types that no cache can hold.
    #[inline(always)]
    pub fn new(name: &CStr) -> Result<Self> {
        Self::builder(name).create()
    }

    /// Starts to describe a cache with options. [`Builder::create`] then makes it.
    pub fn builder(name: &CStr) -> Builder<'_, T, K> {
        Builder::new(name)
    }

    /// Returns the name in sysfs. It ends in `#` and a number if the one asked for was taken.
    pub fn name(&self) -> &CStr {
        // SAFETY: `self` keeps the cache alive, and its name is a C string that lasts as long.
        unsafe { CStr::from_char_ptr(c::rust_slab_cache_name(self.as_raw())) }
    }

    /// Counts the objects in use. The count is exact unless other calls are under way.
    pub fn live(&self) -> usize {
        // SAFETY: `self` keeps the cache alive, and counting works in any context.
        unsafe { c::rust_slab_cache_live(self.as_raw()) }
    }

    /// Gives back every slab that holds no live object, apart from the reserve. May sleep.
    pub fn shrink(&self) {
        // SAFETY: `self` keeps the cache alive, and shrinking leaves live objects alone.
        unsafe { c::rust_slab_cache_shrink(self.as_raw()) };
    }

    /// Takes ownership of a cache.
    ///
    /// # Safety
    ///
    /// `raw` must be a cache that was made from `K`'s recipe for `T`, and `record` must be
    /// registered for it. The caller gives up both.
    pub(crate) unsafe fn from_raw(raw: NonNull<c::Cache>, record: NonNull<c::Record>) -> Self {
        Self {
            raw,
            record,
            _objects: PhantomData,
        }
    }

    /// Returns the handle that the C functions take.
    #[inline]
    pub(crate) fn as_raw(&self) -> *mut c::Cache {
        self.raw.as_ptr()
    }

    /// Returns the cache's record, which is valid until this value is dropped.
    pub(crate) fn record(&self) -> *mut c::Record {
        self.record.as_ptr()
    }

    /// Allocates an object with the layout of `K`'s recipe. The caller owns it.
    #[inline(always)]
    pub(crate) fn take(&self, node: NumaNode, flags: Flags) -> Result<NonNull<c_void>, AllocError> {
        // SAFETY: `self` keeps the cache alive, and any flags and node are allowed.
        let object = unsafe {
            if node == NumaNode::NO_NODE {
                c::__rust_slab_alloc_object(self.as_raw(), c::gfp(flags))
            } else {
                c::rust_slab_cache_alloc_node(self.as_raw(), c::gfp(flags), c::node(node))
            }
        };
        NonNull::new(object).ok_or(AllocError)
    }
}

impl<T, K: Kind<T>> Drop for ObjectCache<T, K> {
    fn drop(&mut self) {
        // SAFETY: This value owns the cache, and nothing borrows it. Every pointer that it handed
        // out frees through `__rust_slab_free_object`. Only the values of a constructed cache are
        // dropped when it is destroyed, and those are `'static`.
        unsafe { c::__rust_slab_typed_release(self.record()) }
    }
}
