// SPDX-License-Identifier: GPL-2.0

//! The C functions that allocate from and free to a cache.

use super::Handle;
use crate::{
    cache::Cache,
    malloc::{self, expect_no_held_lock},
    slab::{Object, Pointer, Pointers},
    sys::{gfp::Gfp, numa::ANY_NODE},
};
use core::{mem::MaybeUninit, slice};
use kernel::prelude::*;

/// No array is longer than this.
pub(super) const MAX_COUNT: usize = isize::MAX as usize / size_of::<usize>();

/// # Safety
///
/// As for [`Handle::get`].
#[no_mangle]
unsafe extern "C" fn rust_slab_cache_alloc(cache: Handle, gfp: Gfp) -> *mut c_void {
    // SAFETY: The client keeps the cache during the call, which the reference does not outlive.
    Object::to_c(unsafe { cache.get() }.and_then(|cache| cache.alloc(gfp, ANY_NODE, 0)))
}

/// # Safety
///
/// As for [`Handle::get`].
#[no_mangle]
unsafe extern "C" fn rust_slab_cache_alloc_node(
    cache: Handle,
    gfp: Gfp,
    node: c_int,
) -> *mut c_void {
    // SAFETY: The client keeps the cache during the call, which the reference does not outlive.
    Object::to_c(unsafe { cache.get() }.and_then(|cache| cache.alloc(gfp, node, 0)))
}

/// # Safety
///
/// `cache` is from `rust_slab_cache_create()`, and is not destroyed meanwhile.
#[no_mangle]
unsafe extern "C" fn __rust_slab_alloc_object(cache: &Cache, gfp: Gfp) -> *mut c_void {
    Object::to_c(cache.alloc(gfp, ANY_NODE, 0))
}

/// # Safety
///
/// As for [`Handle::get`] and [`Pointer::new`].
#[no_mangle]
unsafe extern "C" fn rust_slab_cache_free(cache: Handle, object: *mut c_void) {
    // SAFETY: The client keeps the cache during the call, and gives up the object.
    unsafe { free(cache, object, Cache::free) }
}

/// Frees `object` to `cache` with `free`; without a cache, to whichever it came from. Any context.
///
/// # Safety
///
/// As for [`Handle::get`] and [`Pointer::new`].
#[inline(always)]
pub(super) unsafe fn free(cache: Handle, object: *mut c_void, free: impl FnOnce(&Cache, Pointer)) {
    // SAFETY: The client owns the object, and gives it up with this call.
    let object = expect_no_held_lock(unsafe { Pointer::new(object as usize) });
    // SAFETY: The client keeps the cache during the call, which the reference does not outlive.
    match unsafe { cache.get() } {
        Some(cache) => free(cache, object),
        None => malloc::free_slow(object),
    }
}

/// # Safety
///
/// As for [`Handle::get`], and `objects` is null or has room for `count` pointers.
#[no_mangle]
unsafe extern "C" fn rust_slab_cache_alloc_bulk(
    handle: Handle,
    gfp: Gfp,
    count: usize,
    objects: *mut *mut c_void,
) -> bool {
    // SAFETY: The requirements are the same.
    unsafe {
        alloc_bulk(handle, count, objects, |cache, room| {
            cache.alloc_bulk(gfp, room)
        })
    }
}

/// Has `fill` put `count` objects in the array. If it cannot, frees those that it got.
///
/// # Safety
///
/// As for [`rust_slab_cache_alloc_bulk`]. `fill` says how many objects it has put at the front.
#[inline(always)]
pub(super) unsafe fn alloc_bulk(
    handle: Handle,
    count: usize,
    objects: *mut *mut c_void,
    fill: impl FnOnce(&Cache, &mut [MaybeUninit<Object>]) -> usize,
) -> bool {
    // SAFETY: The client keeps the cache during the call, which the reference does not outlive.
    let Some(cache) = (unsafe { handle.get() }) else {
        return false;
    };
    if count == 0 || count > MAX_COUNT || objects.is_null() {
        return false;
    }
    // SAFETY: The array has room for `count` pointers, which is few enough for a slice. An `Object`
    // is laid out as a pointer, and the slice's elements may be uninitialised.
    let room = unsafe { slice::from_raw_parts_mut(objects.cast(), count) };
    let filled = fill(cache, room);
    if filled < count {
        // SAFETY: These are the objects that were just allocated.
        unsafe { rust_slab_cache_free_bulk(handle, filled, objects) };
    }
    filled == count
}

/// # Safety
///
/// As for [`Handle::get`], and `objects` is null or has `count` entries that satisfy [`Pointer::new`].
#[no_mangle]
#[inline(never)]
pub(super) unsafe extern "C" fn rust_slab_cache_free_bulk(
    cache: Handle,
    count: usize,
    objects: *mut *mut c_void,
) {
    if count > MAX_COUNT || objects.is_null() {
        return;
    }
    // SAFETY: The array is not null and has `count` entries, which is few enough for a slice.
    let addresses: &[usize] = unsafe { slice::from_raw_parts(objects.cast(), count) };
    for &address in addresses {
        // SAFETY: The client owns each object until it is freed below.
        let _ = expect_no_held_lock(unsafe { Pointer::new(address) });
    }
    // SAFETY: The client owns each object, and gives them all up with this call.
    let mut objects = unsafe { Pointers::new(addresses) };
    // SAFETY: The client keeps the cache during the call, which the reference does not outlive.
    match unsafe { cache.get() } {
        Some(cache) => cache.free_bulk(objects),
        None => {
            while let Some(object) = objects.pop() {
                malloc::free_slow(object);
            }
        }
    }
}
