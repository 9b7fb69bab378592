// SPDX-License-Identifier: GPL-2.0

//! What the C files of this folder need from the allocator. They hold the functions that
//! `include/rust_slab_compat.h` puts in place of SLUB's; `compat.h` explains the scheme.

use super::{caches, expect_no_held_lock, find_slot, objects, to_c, Handle};
use crate::{
    cache::Cache,
    heap::{self, module::callers, Finisher},
    policy::name::Name,
    slab::{Finish, Pointer},
    sys::{c, gfp::Gfp, page::Page},
};
use core::ptr;
use kernel::{bindings, error::to_result, prelude::*};

/// The worker and the tables of the C files. Dropping this finishes the frees that still wait.
pub(crate) struct Compat(());

impl Compat {
    /// Sets up what the compatibility header needs.
    ///
    /// # Safety
    ///
    /// There is only one, and it is dropped before any moved cache, when no client is loaded.
    pub(crate) unsafe fn new() -> Result<Self> {
        // SAFETY: No other `Compat` exists, so the C side is not set up yet.
        to_result(unsafe { c::shim_compat_init() })?;
        Ok(Self(()))
    }
}

impl Drop for Compat {
    fn drop(&mut self) {
        // SAFETY: `new` set the C side up, and by its contract no client can call it any more.
        unsafe { c::shim_compat_exit() }
    }
}

/// Waits for the objects that moved modules have passed to `kfree_rcu()` so far. May sleep.
pub(crate) fn finish_frees() {
    // SAFETY: This does nothing unless a client has queued an object, which needs a `Compat`.
    unsafe { c::shim_compat_finish_frees() }
}

/// `rust_slab_cache_create()`, but any name will do. The cache joins the heap of `caller`, if any.
///
/// # Safety
///
/// `name` is a C string, and the callbacks in `args` keep their contract. `caller` is 0, or as for
/// [`callers::heap_of`].
#[no_mangle]
unsafe extern "C" fn compat_cache_create(
    name: *const c_char,
    size: usize,
    args: &c::rust_slab_args,
    flags: c_uint,
    caller: usize,
) -> Handle {
    // SAFETY: `name` is a C string, and is copied before this returns.
    let name = Name::lossy(unsafe { CStr::from_char_ptr(name) }.to_bytes());
    // SAFETY: The call that returns to `caller` outlasts this one.
    let heap = (caller != 0).then(|| unsafe { callers::heap_of(caller) });
    let account = heap.flatten().map(|heap| heap.account.clone());
    // SAFETY: The callbacks keep their contract, as this function requires too.
    unsafe { caches::create(Ok(name), size, *args, flags, account) }
}

/// `rust_slab_cache_alloc_node()` for the code that returns to `caller`.
///
/// # Safety
///
/// As for [`Handle::get`].
#[no_mangle]
unsafe extern "C" fn compat_cache_alloc(
    cache: Handle,
    gfp: Gfp,
    node: c_int,
    caller: usize,
) -> *mut c_void {
    // SAFETY: The client keeps the cache during the call, which the reference does not outlive.
    to_c(unsafe { cache.get() }.and_then(|cache| cache.alloc_for(caller, gfp, node, 0)))
}

/// Whether the cache is part of a module's heap.
#[no_mangle]
extern "C" fn compat_cache_is_tracked(cache: Option<&Cache>) -> bool {
    cache.and_then(Cache::tracker).is_some()
}

/// Tells the cache's heap, if it has one, that the twin serves an allocation. Any context.
#[no_mangle]
extern "C" fn compat_cache_left_to_slub(cache: Option<&Cache>) {
    if let Some(tracker) = cache.and_then(Cache::tracker) {
        tracker.account.left_to_slub.add();
    }
}

/// Frees to `twin` what lies in a slab of SLUB's, and anything else to `cache`. Any context that
/// the object's allocator allows.
///
/// # Safety
///
/// As for [`Pointer::new`]. An object of SLUB's is a live one of `twin`, and `cache` is not
/// destroyed meanwhile.
#[no_mangle]
unsafe extern "C" fn compat_cache_free(
    cache: &Cache,
    object: *mut c_void,
    twin: *mut bindings::kmem_cache,
) {
    // SAFETY: The requirements are the same.
    unsafe { free_to_pair(cache, object, twin, Cache::free_fast) }
}

/// [`compat_cache_free`] whose fast path also takes the objects of a module's heap.
///
/// # Safety
///
/// As for [`compat_cache_free`].
#[no_mangle]
unsafe extern "C" fn compat_cache_free_any(
    cache: &Cache,
    object: *mut c_void,
    twin: *mut bindings::kmem_cache,
) {
    // SAFETY: The requirements are the same.
    unsafe { free_to_pair(cache, object, twin, Cache::free_any_fast) }
}

/// # Safety
///
/// As for [`compat_cache_free`].
#[inline(always)]
unsafe fn free_to_pair(
    cache: &Cache,
    object: *mut c_void,
    twin: *mut bindings::kmem_cache,
    fast: impl FnOnce(&Cache, Page, Pointer) -> Result<(), Pointer>,
) {
    match Page::around(object as usize) {
        Some(page) if !page.is_slubs() => {
            // SAFETY: The client owns the object until it is freed below.
            unsafe { expect_no_held_lock(object) };
            // SAFETY: The client owns the object, and gives it up with this call.
            let object = unsafe { Pointer::new(object as usize) };
            if let Err(declined) = fast(cache, page, object) {
                cache.free_slow(declined);
            }
        }
        // SAFETY: A reference is a valid handle, and the other arguments are passed on as they came.
        _ => unsafe { compat_cache_free_slow(Handle::new(cache), object, twin) },
    }
}

/// [`compat_cache_free`] without its fast path. `cache` may be null.
///
/// # Safety
///
/// As for [`compat_cache_free`] and [`Handle::get`].
#[cold]
#[no_mangle]
#[inline(never)]
unsafe extern "C" fn compat_cache_free_slow(
    cache: Handle,
    object: *mut c_void,
    twin: *mut bindings::kmem_cache,
) {
    if Page::around_any(object as usize).is_some_and(Page::is_slubs) {
        // SAFETY: The object is SLUB's, so it is a live one of `twin`, which the client gives up.
        unsafe { bindings::kmem_cache_free(twin, object) }
    } else {
        // SAFETY: The client keeps the cache during the call, and gives up the object.
        unsafe { objects::free(cache, object) }
    }
}

/// Marks `object` as freed, but leaves its contents alone until [`compat_finish_free`].
/// Returns false, after a report, if it is not a live object. Any context.
///
/// # Safety
///
/// As for [`Pointer::new`].
#[no_mangle]
unsafe extern "C" fn compat_begin_free(object: *mut c_void) -> bool {
    // SAFETY: The client owns the object, and gives it up with this call.
    heap::begin_free(unsafe { Pointer::new(object as usize) })
}

/// Makes the object around `inside` available again. Runs in a worker.
///
/// # Safety
///
/// [`compat_begin_free`] has accepted that object, and nothing reads it any more.
#[no_mangle]
unsafe extern "C" fn compat_finish_free(inside: *mut c_void) {
    // SAFETY: The object has been the allocator's since `compat_begin_free`.
    Finisher::finish(unsafe { Pointer::new(inside as usize) })
}

/// The cache that `address` lies in, or null. `offset` gets its distance from the start of the
/// nearest object. Any context.
///
/// # Safety
///
/// As for [`Pointer::new`].
#[no_mangle]
unsafe extern "C" fn compat_locate(address: *const c_void, offset: *mut c_long) -> Handle {
    // SAFETY: The client holds the object, so its slab stays. Nothing is freed through the pointer.
    let Some((cache, found)) = find_slot(unsafe { Pointer::new(address as usize) }) else {
        return Handle(ptr::null_mut());
    };
    // SAFETY: Every caller passes the address of a local variable.
    unsafe { offset.write(found.offset) };
    Handle::new(cache)
}
