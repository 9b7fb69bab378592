// SPDX-License-Identifier: GPL-2.0

//! The C functions, which `include/rust_slab.h` documents and `exports.c` exports.
//!
//! Rust clients reach these functions through the crate in the top-level folder `crate/`.

mod caches;
mod compat;
mod general;
mod heaps;
mod objects;
mod orphans;
mod prefill;
mod rcu_drops;
mod typed_caches;

pub(crate) use compat::{finish_frees as finish_compat_frees, Compat};
pub(crate) use heaps::Heaps;
pub(crate) use orphans::Orphans;
pub(crate) use typed_caches::TypedCaches;

use crate::{
    cache::Cache,
    slab::{Found, Object, Pointer, Tagged},
    sys::{
        self, c, checkers,
        module::{ComingModule, GoingModule, ModuleWatcher},
    },
};
use kernel::prelude::*;

/// Follows other modules as they are loaded and unloaded.
pub(crate) struct Clients;

impl ModuleWatcher for Clients {
    fn module_is_coming(module: &ComingModule) -> Result {
        sys::saved_stack::clear_name_cache();
        heaps::lifecycle::module_is_coming(module)
    }

    fn module_is_live(module: usize) {
        heaps::lifecycle::module_is_live(module);
    }

    fn module_is_going(module: &GoingModule) {
        // Its destructors may still free what its heap counts.
        Orphans::clean_up_after(module);
        heaps::lifecycle::module_is_going(module);
    }
}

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

#[inline(always)]
fn to_c(object: Option<Object>) -> *mut c_void {
    object.map_or(0, |object| object.address()) as *mut c_void
}

/// The cache and the slot that `pointer` lies in, if it lies in a slab. Any context.
fn find_slot(pointer: Pointer) -> Option<(&'static Cache, Found<'static>)> {
    let cache: &Cache = pointer.cache(Tagged::around(pointer.address())?)?;
    Some((cache, cache.geometry().find(pointer).ok()?))
}

/// Has lockdep report an object that is freed with one of its locks held. The page allocator does
/// that for large allocations. It is done here so that kernels with lockdep keep the fast path.
///
/// # Safety
///
/// As for [`Pointer::new`].
#[inline(always)]
unsafe fn expect_no_held_lock(object: *const c_void) {
    if !checkers::LOCKDEP {
        return;
    }
    // SAFETY: The client still holds the object, and nothing is freed through this pointer.
    if let Some((_, found)) = find_slot(unsafe { Pointer::new(object as usize) }) {
        if found.check().is_ok() {
            checkers::expect_no_held_lock(found.slot.words());
        }
    }
}
