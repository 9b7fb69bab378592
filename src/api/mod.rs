// SPDX-License-Identifier: GPL-2.0

//! The C functions, which `include/rust_slab.h` documents and `exports.c` exports.
//!
//! Rust clients reach these functions through the crate in the top-level folder `crate/`.

mod caches;
mod general;
mod heap;
mod objects;
mod prefill;
mod typed;

use crate::{
    cache::Cache,
    sys::{self, c},
};

/// `struct rust_slab_cache *`. It may be null or an error pointer, if a client skipped its check.
///
/// Each public function of `rust_slab.h` has exactly its prototype's types, which kCFI compares when
/// a client calls it through a pointer. The `__rust_slab_` ones are only called directly.
#[repr(transparent)]
#[derive(Clone, Copy)]
struct Handle(*mut c::rust_slab_cache);

/// `const struct rust_slab_cache *`.
type ConstHandle = *const c::rust_slab_cache;

impl Handle {
    #[inline(always)]
    fn new(cache: *const Cache) -> Self {
        Self(cache.cast_mut().cast())
    }

    /// # Safety
    ///
    /// The handle is from `rust_slab_cache_create()`, or null. Its cache is not destroyed during
    /// `'a`, or was destroyed with live objects.
    #[inline(always)]
    unsafe fn get<'a>(self) -> Option<&'a Cache> {
        // SAFETY: What is neither null nor an error points to a cache, which the caller keeps.
        sys::is_valid_pointer(self.0 as usize).then(|| unsafe { &*self.0.cast() })
    }
}
