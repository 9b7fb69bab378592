// SPDX-License-Identifier: GPL-2.0

//! The C functions, which `include/rust_slab.h` documents and `exports.c` exports.
//!
//! `typed/` is a crate of its own, which Rust clients compile on top of these functions.

mod caches;
mod classes;
mod general;
mod objects;
mod orphans;

pub(crate) use classes::Classes;
pub(crate) use orphans::Orphans;

use crate::{cache::Cache, slab::Object, sys};
use kernel::prelude::*;

/// `struct rust_slab_cache *`. It may be null or an error pointer, if a client skipped its check.
#[repr(transparent)]
#[derive(Clone, Copy)]
struct Handle(*const Cache);

impl Handle {
    /// # Safety
    ///
    /// The handle is from `rust_slab_cache_create()`, or null. Its cache is not destroyed during
    /// `'a`, or was destroyed with live objects.
    #[inline(always)]
    unsafe fn get<'a>(self) -> Option<&'a Cache> {
        // SAFETY: What is neither null nor an error points to a cache, which the caller keeps.
        sys::is_valid_pointer(self.0 as usize).then(|| unsafe { &*self.0 })
    }
}

#[inline(always)]
fn to_c(object: Option<Object>) -> *mut c_void {
    object.map_or(0, |object| object.address()) as *mut c_void
}
