// SPDX-License-Identifier: GPL-2.0

//! The C functions that allocate from and free to a cache.

use super::{to_c, Handle};
use crate::{
    cache::{general, Cache},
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
    // SAFETY: The caller says so.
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
    // SAFETY: The caller says so.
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
    // SAFETY: The caller says so.
    match unsafe { (cache.get(), Pointer::new(object as usize)) } {
        (Some(cache), object) => cache.free(object),
        (None, object) => general::free_slow(object),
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
    // SAFETY: The caller says so.
    let (Some(cache), 1..=MAX_COUNT, false) = (unsafe { handle.get() }, count, objects.is_null())
    else {
        return false;
    };
    // SAFETY: The caller has room for them, and an `Object` is laid out as one.
    let filled = cache.alloc_bulk(gfp, unsafe {
        slice::from_raw_parts_mut(objects.cast(), count)
    });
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
unsafe extern "C" fn rust_slab_cache_free_bulk(
    cache: Handle,
    count: usize,
    objects: *mut *mut c_void,
) {
    if count > MAX_COUNT || objects.is_null() {
        return;
    }
    // SAFETY: The caller says so.
    match unsafe {
        (
            cache.get(),
            Pointers::new(slice::from_raw_parts(objects.cast(), count)),
        )
    } {
        (Some(cache), objects) => cache.free_bulk(objects),
        (None, mut objects) => core::iter::from_fn(|| objects.pop()).for_each(general::free_slow),
    }
}
