// SPDX-License-Identifier: GPL-2.0

//! What every kind of cache can do.

use crate::{c, Builder, Kind, Plain};
use core::{marker::PhantomData, ptr::NonNull};
use kernel::{
    alloc::{AllocError, Flags, NumaNode},
    prelude::*,
};

/// A cache of objects of type `T`, which borrow it. Most drivers want an
/// [`ObjectCache`](crate::ObjectCache) instead.
///
/// Its boxes borrow it, so it is empty when it is dropped, unless some were forgotten. Those are
/// logged, and their memory is never reused.
///
/// Dropping a cache destroys it, which sleeps. In atomic context, or inside a callback of any typed
/// cache, the drop returns at once and a worker destroys it. A cache that is never dropped is
/// destroyed when the last module that could reach it is unloaded.
///
/// # Invariants
///
/// `raw` is a cache that was made from `K`'s recipe for `T`, and that this value owns. `record` is
/// registered for it.
pub struct Cache<T, K: Kind<T> = Plain> {
    raw: NonNull<c::Cache>,
    record: NonNull<c::Record>,
    /// Makes the type invariant in `T`, because a constructed value passes from one user to the
    /// next.
    _objects: PhantomData<fn(T, K) -> T>,
}

// SAFETY: The C functions may be called from any thread. Only a constructed cache holds values of
// `T`, and `Construct` demands that they are `Send`.
unsafe impl<T, K: Kind<T>> Send for Cache<T, K> {}

// SAFETY: The C functions may be called concurrently, and give each object to one caller.
unsafe impl<T, K: Kind<T>> Sync for Cache<T, K> {}

impl<T, K: Kind<T>> Cache<T, K> {
    /// Starts to describe a cache, which will be `/sys/kernel/rust_slab/<name>`.
    ///
    /// Size and alignment come from `T`. A zero-sized `T`, or one that is larger than the page
    /// allocator's largest block, fails to compile.
    pub fn builder(name: &CStr) -> Builder<'_, T, K> {
        Builder::new(name)
    }

    /// The name in sysfs, which ends in `#` and a number if the one asked for was taken.
    pub fn name(&self) -> &CStr {
        // SAFETY: `self` keeps the cache alive, and its name is a C string that lasts as long.
        unsafe { CStr::from_char_ptr(c::rust_slab_cache_name(self.as_raw())) }
    }

    /// Counts the objects in use, exactly unless other calls are under way.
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

    /// The handle for the C functions.
    #[inline]
    pub(crate) fn as_raw(&self) -> *mut c::Cache {
        self.raw.as_ptr()
    }

    /// The record, which lasts until this value is dropped.
    pub(crate) fn record(&self) -> NonNull<c::Record> {
        self.record
    }

    /// Allocates an object with the layout of `K`'s recipe.
    #[inline]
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

impl<T, K: Kind<T>> Drop for Cache<T, K> {
    fn drop(&mut self) {
        // SAFETY: This value owns the cache, and nothing borrows it. If a worker destroys it later,
        // only values of a constructed or RCU cache are dropped then, and those are `'static`.
        // Forgotten objects stay intact, as `Pin` demands.
        unsafe { c::__rust_slab_typed_destroy(self.record.as_ptr()) }
    }
}
