// SPDX-License-Identifier: GPL-2.0

//! The C functions that allocate by size, and free by pointer alone.

use crate::{
    malloc::{self, expect_no_held_lock},
    slab::{Object, Pointer},
    sys::{gfp::Gfp, numa::ANY_NODE},
};
use kernel::prelude::*;

#[no_mangle]
extern "C" fn __rust_slab_malloc(size: usize, gfp: Gfp) -> *mut c_void {
    Object::to_c(malloc::malloc(size, gfp, ANY_NODE))
}

#[no_mangle]
extern "C" fn __rust_slab_malloc_class(size: usize, gfp: Gfp, class: c_uint) -> *mut c_void {
    Object::to_c(malloc::malloc_in_class(size, gfp, ANY_NODE, class as usize))
}

#[no_mangle]
extern "C" fn rust_slab_malloc_node(size: usize, gfp: Gfp, node: c_int) -> *mut c_void {
    Object::to_c(malloc::malloc(size, gfp, node))
}

/// # Safety
///
/// As for [`Pointer::new`].
#[no_mangle]
unsafe extern "C" fn rust_slab_realloc_node(
    memory: *mut c_void,
    size: usize,
    gfp: Gfp,
    node: c_int,
) -> *mut c_void {
    // SAFETY: The client owns the memory, and gives it up unless this fails.
    let memory = unsafe { Pointer::new(memory as usize) };
    Object::to_c(malloc::realloc(memory, size, gfp, node))
}

/// # Safety
///
/// As for [`Pointer::new`].
#[no_mangle]
pub(super) unsafe extern "C" fn rust_slab_realloc(
    memory: *mut c_void,
    size: usize,
    gfp: Gfp,
) -> *mut c_void {
    // SAFETY: The client owns the memory, and gives it up unless this fails.
    unsafe { rust_slab_realloc_node(memory, size, gfp, ANY_NODE) }
}

/// # Safety
///
/// As for [`Pointer::new`].
#[no_mangle]
pub(super) unsafe extern "C" fn rust_slab_free(memory: *const c_void) {
    // SAFETY: The client owns the memory, and gives it up with this call.
    malloc::free(expect_no_held_lock(unsafe {
        Pointer::new(memory as usize)
    }))
}

/// # Safety
///
/// `object` is a live object of some cache, and the caller's.
#[no_mangle]
unsafe extern "C" fn __rust_slab_free_object(object: *mut c_void) {
    // SAFETY: The client owns the object, and gives it up with this call.
    let object = expect_no_held_lock(unsafe { Pointer::new(object as usize) });
    // SAFETY: The typed interface passes only live objects that it got from a cache.
    let page = unsafe { object.known_page() };
    malloc::free_in(page, object, free_object_slowly)
}

/// A typed cache may be ended as soon as its last free is counted. It waits for a grace period
/// first, which covers this function and the fast path, where preemption is off.
#[cold]
#[inline(never)]
pub(super) fn free_object_slowly(object: Pointer) {
    let _guard = kernel::sync::rcu::read_lock();
    malloc::free_slow(object)
}

/// # Safety
///
/// As for [`Pointer::new`].
#[no_mangle]
unsafe extern "C" fn __rust_slab_free_rcu(memory: *mut c_void, head_offset: usize) {
    // SAFETY: The client owns the memory and gives it up; its readers end with the grace period.
    malloc::free_after_grace_period(unsafe { Pointer::new(memory as usize) }, head_offset)
}

/// # Safety
///
/// As for [`Pointer::new`].
#[no_mangle]
unsafe extern "C" fn rust_slab_size(memory: *const c_void) -> usize {
    // SAFETY: The client owns the memory and keeps it during the call, which frees nothing.
    malloc::usable_size(unsafe { Pointer::new(memory as usize) })
}

#[no_mangle]
extern "C" fn rust_slab_owns(address: *const c_void) -> bool {
    malloc::owns(address as usize)
}
