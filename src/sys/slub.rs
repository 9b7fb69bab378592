// SPDX-License-Identifier: GPL-2.0

//! SLUB caches, for bookkeeping whose size `kmalloc` would round up too far.

use super::{c, gfp::Gfp, numa::Node};
use core::{
    ptr::NonNull,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
};
use kernel::prelude::*;

/// A `struct kmem_cache`.
pub(crate) struct SlubCache {
    raw: NonNull<c_void>,
    leaked: AtomicBool,
}

// SAFETY: SLUB's functions may be called from any thread.
unsafe impl Send for SlubCache {}
// SAFETY: They also synchronise among themselves.
unsafe impl Sync for SlubCache {}

impl SlubCache {
    /// Makes a SLUB cache of objects of this size. May sleep.
    pub(crate) fn new(name: &CStr, size: u32) -> Result<Self> {
        // SAFETY: The name is a C string, which SLUB copies.
        let raw = unsafe { c::shim_slub_create(name.as_char_ptr(), size) };
        Ok(Self {
            raw: NonNull::new(raw).ok_or(ENOMEM)?,
            leaked: AtomicBool::new(false),
        })
    }

    /// The address of its `struct kmem_cache`.
    pub(crate) fn address(&self) -> usize {
        self.raw.as_ptr().expose_provenance()
    }

    /// Makes `drop` leave the cache in place. Destroying it with live objects makes SLUB warn.
    pub(crate) fn leak(&self) {
        self.leaked.store(true, Relaxed);
    }

    /// Allocates a zeroed object, on `node` if possible. Needs `context::may_lock`.
    pub(crate) fn zalloc(&self, gfp: Gfp, node: Node) -> Option<NonNull<u8>> {
        // SAFETY: The cache is live, and the node number is in range.
        NonNull::new(unsafe { c::shim_slub_zalloc(self.raw.as_ptr(), gfp.0, node.0) }.cast())
    }

    /// Gives an object back to SLUB.
    ///
    /// # Safety
    ///
    /// `object` is from this cache's `zalloc`, and is not used again.
    pub(crate) unsafe fn free(&self, object: *mut u8) {
        // SAFETY: SLUB gave the object out of this very cache, and nothing uses it any more.
        unsafe { c::shim_slub_free(self.raw.as_ptr(), object.cast()) }
    }
}

impl Drop for SlubCache {
    fn drop(&mut self) {
        if !*self.leaked.get_mut() {
            // SAFETY: The cache is from `new`, and is not used again.
            unsafe { c::shim_slub_destroy(self.raw.as_ptr()) }
        }
    }
}
