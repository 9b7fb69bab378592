// SPDX-License-Identifier: GPL-2.0

//! The forms of our own functions for a module with a heap, which count each object by call site.
//!
//! `rust_slab_heap.h` renames a module's calls to these. Those that allocate come through
//! `callers.c`, which adds the address that the call returns to.

use super::{
    general::free_object_slowly,
    objects::{self, MAX_COUNT},
    Handle,
};
use crate::{
    cache::Cache,
    malloc::{self, expect_no_held_lock},
    moved::{callers, ModuleHeap},
    policy::classes::natural_alignment,
    slab::{Object, Pointer, Pointers},
    sys::{gfp::Gfp, kmalloc::Wanted, numa::ANY_NODE, page::Page},
};
use core::{iter, slice};
use kernel::prelude::*;

/// `rust_slab_cache_alloc()`.
///
/// # Safety
///
/// As for [`Handle::get`].
#[no_mangle]
unsafe extern "C" fn heap_cache_alloc(cache: Handle, gfp: Gfp, caller: usize) -> *mut c_void {
    // SAFETY: The client keeps the cache during the call, which the reference does not outlive.
    let cache = unsafe { cache.get() };
    Object::to_c(cache.and_then(|cache| cache.alloc_for(caller, gfp, ANY_NODE, 0)))
}

/// `rust_slab_cache_alloc_node()`.
///
/// # Safety
///
/// As for [`Handle::get`].
#[no_mangle]
unsafe extern "C" fn heap_cache_alloc_node(
    cache: Handle,
    gfp: Gfp,
    node: c_int,
    caller: usize,
) -> *mut c_void {
    // SAFETY: The client keeps the cache during the call, which the reference does not outlive.
    let cache = unsafe { cache.get() };
    Object::to_c(cache.and_then(|cache| cache.alloc_for(caller, gfp, node, 0)))
}

/// `rust_slab_cache_alloc_bulk()`.
///
/// # Safety
///
/// As for [`objects::alloc_bulk`].
#[no_mangle]
pub(super) unsafe extern "C" fn heap_cache_alloc_bulk(
    cache: Handle,
    gfp: Gfp,
    count: usize,
    objects: *mut *mut c_void,
    caller: usize,
) -> bool {
    // SAFETY: The requirements are the same.
    unsafe {
        objects::alloc_bulk(cache, count, objects, |cache, room| {
            cache.alloc_bulk_for(caller, gfp, room)
        })
    }
}

/// # Safety
///
/// As for [`objects::free`].
#[no_mangle]
unsafe extern "C" fn rust_slab_heap_cache_free(cache: Handle, object: *mut c_void) {
    // SAFETY: The requirements are the same.
    unsafe { objects::free(cache, object, Cache::free_any) }
}

/// # Safety
///
/// As for [`objects::rust_slab_cache_free_bulk`].
#[no_mangle]
unsafe extern "C" fn rust_slab_heap_cache_free_bulk(
    cache: Handle,
    count: usize,
    objects: *mut *mut c_void,
) {
    if count > MAX_COUNT || objects.is_null() {
        return;
    }
    // SAFETY: The array has `count` entries, and the client gives up each object.
    let mut pointers = unsafe { Pointers::new(slice::from_raw_parts(objects.cast(), count)) };
    // SAFETY: The requirements are the same.
    let free = |object: Pointer| unsafe {
        rust_slab_heap_cache_free(cache, object.address() as *mut c_void)
    };
    // SAFETY: The client keeps the cache during the call.
    match unsafe { cache.get() } {
        Some(cache) => cache.free_bulk_any(pointers, free),
        None => iter::from_fn(|| pointers.pop()).for_each(free),
    }
}

/// # Safety
///
/// As for [`Pointer::new`].
#[no_mangle]
unsafe extern "C" fn rust_slab_heap_free_object(object: *mut c_void) {
    // SAFETY: The client owns the object, and gives it up with this call.
    let object = expect_no_held_lock(unsafe { Pointer::new(object as usize) });
    match Page::around(object.address()) {
        Some(page) => malloc::free_any_in(page, object, free_object_slowly),
        None => free_object_slowly(object),
    }
}

/// # Safety
///
/// As for [`Pointer::new`].
#[no_mangle]
unsafe extern "C" fn rust_slab_heap_free(memory: *const c_void) {
    // SAFETY: The client owns the memory, and gives it up with this call.
    malloc::free_any(expect_no_held_lock(unsafe {
        Pointer::new(memory as usize)
    }))
}

#[inline(never)]
fn malloc_in(heap: Option<&ModuleHeap>, wanted: Wanted, caller: usize) -> Option<Object> {
    match heap {
        Some(heap) => heap.malloc(wanted.size, wanted.gfp, wanted.node, caller),
        None => malloc::malloc(wanted.size, wanted.gfp, wanted.node),
    }
}

/// `rust_slab_malloc_node()`.
///
/// # Safety
///
/// As for [`callers::heap_of`].
#[no_mangle]
unsafe extern "C" fn heap_malloc(
    size: usize,
    gfp: Gfp,
    node: c_int,
    mut caller: usize,
) -> *mut c_void {
    // SAFETY: The call that returns to `caller` outlasts this one.
    let heap = unsafe { callers::heap_of(&mut caller) };
    Object::to_c(malloc_in(heap, Wanted::contiguous(size, gfp, node), caller))
}

/// `rust_slab_realloc_node()`.
///
/// # Safety
///
/// As for [`callers::heap_of`] and [`Pointer::new`].
#[no_mangle]
unsafe extern "C" fn heap_realloc(
    memory: *mut c_void,
    size: usize,
    gfp: Gfp,
    node: c_int,
    mut caller: usize,
) -> *mut c_void {
    let wanted = Wanted {
        align: natural_alignment(size),
        ..Wanted::contiguous(size, gfp, node)
    };
    // SAFETY: The call that returns to `caller` outlasts this one. The client owns the memory, and
    // gives it up unless this fails. `malloc_in` gives that many bytes.
    Object::to_c(unsafe {
        let (heap, pointer) = (callers::heap_of(&mut caller), Pointer::new(memory as usize));
        malloc::realloc_with(pointer, wanted, || malloc_in(heap, wanted, caller))
    })
}
