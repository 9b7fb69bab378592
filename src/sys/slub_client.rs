// SPDX-License-Identifier: GPL-2.0

//! SLUB's caches as a moved module sees them, for the calls that are passed on. Contexts as in C.

use super::{c, gfp::Gfp};
use core::ptr;
use kernel::{bindings, prelude::*};

/// The arguments of a client's `kmem_cache_create()`, with its flags translated.
///
/// # Invariants
///
/// The pointers in it are those that the client passed, and its call is still under way.
#[repr(transparent)]
pub(crate) struct CacheRequest(c::shim_cache_request);

impl CacheRequest {
    /// The numbers and flags.
    pub(crate) fn fields(&self) -> &c::shim_cache_request {
        &self.0
    }

    /// The name, unless the client gave none.
    pub(crate) fn name(&self) -> Option<&CStr> {
        // SAFETY: By the invariant a name is a C string that outlives `self`.
        (!self.0.name.is_null()).then(|| unsafe { CStr::from_char_ptr(self.0.name) })
    }

    /// Has SLUB make the cache just as it was asked for, which with `SLAB_PANIC` does not fail.
    pub(crate) fn create(&self) -> Handle {
        // SAFETY: By the invariant the arguments are the client's own.
        Handle(unsafe { c::shim_cache_create(&self.0, ptr::null()) })
    }

    /// Has SLUB make such a cache under another name, unmerged, and without a panic.
    pub(crate) fn create_unmerged(&self, name: &CStr) -> Handle {
        // SAFETY: By the invariant the arguments are the client's own. SLUB copies the name.
        Handle(unsafe { c::shim_cache_create(&self.0, name.as_char_ptr()) })
    }
}

/// A client's `struct kmem_cache *`, which may be null.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub(crate) struct Handle(*mut bindings::kmem_cache);

impl Handle {
    /// What a failed `kmem_cache_create()` returns.
    pub(crate) const NULL: Self = Self(ptr::null_mut());

    /// The address of SLUB's cache, or 0.
    #[inline(always)]
    pub(crate) fn address(self) -> usize {
        self.0.addr()
    }

    /// `kmem_cache_alloc_node()`, or `kmem_cache_alloc_lru()` if `lru` is not null.
    ///
    /// # Safety
    ///
    /// The arguments are fit for that function.
    pub(crate) unsafe fn alloc(
        self,
        gfp: Gfp,
        node: i32,
        lru: *mut bindings::list_lru,
    ) -> *mut c_void {
        // SAFETY: The caller's requirements are the kernel's.
        unsafe { c::shim_cache_alloc(self.0, gfp.0, node, lru) }
    }

    /// `kmem_cache_alloc_bulk()`. Says whether it succeeded.
    ///
    /// # Safety
    ///
    /// The arguments are fit for that function.
    pub(crate) unsafe fn alloc_bulk(
        self,
        gfp: Gfp,
        count: usize,
        objects: *mut *mut c_void,
    ) -> bool {
        // SAFETY: The caller's requirements are the kernel's.
        unsafe { c::shim_cache_alloc_bulk(self.0, gfp.0, count, objects) }
    }

    /// `kmem_cache_free()`.
    ///
    /// # Safety
    ///
    /// `object` is a live object of this cache, and is not used again.
    pub(crate) unsafe fn free(self, object: *mut c_void) {
        // SAFETY: The caller's requirements are the kernel's.
        unsafe { bindings::kmem_cache_free(self.0, object) }
    }

    /// `kmem_cache_destroy()`.
    ///
    /// # Safety
    ///
    /// The cache is the caller's, and is not used again.
    pub(crate) unsafe fn destroy(self) {
        // SAFETY: The caller's requirements are the kernel's.
        unsafe { bindings::kmem_cache_destroy(self.0) }
    }
}
