// SPDX-License-Identifier: GPL-2.0

//! The C functions that allocate from and free to a cache.

use super::{expect_no_held_lock, to_c, Handle};
use crate::{
    cache::Cache,
    heap,
    slab::{Pointer, Pointers},
    sys::{gfp::Gfp, numa::ANY_NODE},
};
use core::slice;
use kernel::prelude::*;

/// No array is longer than this.
const MAX_COUNT: usize = isize::MAX as usize / size_of::<usize>();

/// # Safety
///
/// As for [`Handle::get`].
#[no_mangle]
unsafe extern "C" fn rust_slab_cache_alloc(cache: Handle, gfp: Gfp) -> *mut c_void {
    // SAFETY: The client keeps the cache during the call, which the reference does not outlive.
    to_c(unsafe { cache.get() }.and_then(|cache| cache.alloc(gfp, ANY_NODE, 0)))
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
    to_c(unsafe { cache.get() }.and_then(|cache| cache.alloc(gfp, node, 0)))
}

/// # Safety
///
/// `cache` is from `rust_slab_cache_create()`, and is not destroyed meanwhile.
#[no_mangle]
unsafe extern "C" fn __rust_slab_alloc_object(cache: &Cache, gfp: Gfp) -> *mut c_void {
    to_c(cache.alloc(gfp, ANY_NODE, 0))
}

/// # Safety
///
/// As for [`Handle::get`] and [`Pointer::new`].
#[no_mangle]
unsafe extern "C" fn rust_slab_cache_free(cache: Handle, object: *mut c_void) {
    // SAFETY: The client keeps the cache during the call, and gives up the object.
    unsafe { free(cache, object) }
}

/// Frees `object` to `cache`; without a cache, to whichever it came from. Any context.
///
/// # Safety
///
/// As for [`Handle::get`] and [`Pointer::new`].
#[inline(always)]
pub(super) unsafe fn free(cache: Handle, object: *mut c_void) {
    // SAFETY: The client owns the object until it is freed below.
    unsafe { expect_no_held_lock(object) };
    // SAFETY: The client owns the object, and gives it up with this call.
    let object = unsafe { Pointer::new(object as usize) };
    // SAFETY: The client keeps the cache during the call, which the reference does not outlive.
    match unsafe { cache.get() } {
        Some(cache) => cache.free(object),
        None => heap::free_slow(object),
    }
}

/// # Safety
///
/// As for [`Handle::get`], and `objects` is null or has room for `count` pointers.
#[no_mangle]
pub(super) unsafe extern "C" fn rust_slab_cache_alloc_bulk(
    handle: Handle,
    gfp: Gfp,
    count: usize,
    objects: *mut *mut c_void,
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
    let filled = cache.alloc_bulk(gfp, room);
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
        unsafe { expect_no_held_lock(address as *const c_void) };
    }
    // SAFETY: The client owns each object, and gives them all up with this call.
    let mut objects = unsafe { Pointers::new(addresses) };
    // SAFETY: The client keeps the cache during the call, which the reference does not outlive.
    match unsafe { cache.get() } {
        Some(cache) => cache.free_bulk(objects),
        None => {
            while let Some(object) = objects.pop() {
                heap::free_slow(object);
            }
        }
    }
}
