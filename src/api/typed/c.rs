// SPDX-License-Identifier: GPL-2.0

//! What this crate uses of `include/rust_slab.h`, which documents it.

use core::mem::transmute;
use kernel::{
    alloc::{Flags, NumaNode},
    bindings::{self, gfp_t},
    prelude::*,
};

/// `struct rust_slab_cache`.
#[repr(C)]
pub(crate) struct Cache([u8; 0]);

pub(crate) type Ctor = unsafe extern "C" fn(*mut c_void, gfp_t, *mut c_void) -> c_int;
pub(crate) type Dtor = unsafe extern "C" fn(*mut c_void, *mut c_void);

/// `struct rust_slab_args`.
#[repr(C)]
pub(crate) struct Args {
    pub(crate) align: usize,
    pub(crate) usersize: usize,
    pub(crate) limit: usize,
    pub(crate) reserve: usize,
    pub(crate) context: *mut c_void,
    pub(crate) ctor: Option<Ctor>,
    pub(crate) dtor: Option<Dtor>,
    pub(crate) reclaim: Option<ReclaimFn>,
    pub(crate) relocate: Option<MoveFn>,
    pub(crate) owner: *mut c_void,
}

pub(crate) type ReclaimFn = unsafe extern "C" fn(*mut c_void);
pub(crate) type MoveFn = unsafe extern "C" fn(*mut c_void, *mut c_void, *mut c_void) -> c_uint;

pub(crate) const MOVE_DONE: c_uint = 0;
pub(crate) const MOVE_LATER: c_uint = 1;
pub(crate) const MOVE_NEVER: c_uint = 2;
pub(crate) const MOVE_FREE: c_uint = 3;

/// No object is aligned to less.
pub(crate) const MIN_ALIGN: usize = 8;

extern "C" {
    pub(crate) fn rust_slab_cache_create(
        name: *const c_char,
        size: usize,
        args: *const Args,
        flags: c_uint,
    ) -> *mut Cache;
    pub(crate) fn rust_slab_cache_destroy(cache: *mut Cache) -> c_int;
    pub(crate) fn __rust_slab_alloc_object(cache: *mut Cache, gfp: gfp_t) -> *mut c_void;
    pub(crate) fn rust_slab_cache_alloc_node(
        cache: *mut Cache,
        gfp: gfp_t,
        node: c_int,
    ) -> *mut c_void;
    pub(crate) fn rust_slab_cache_alloc_bulk(
        cache: *mut Cache,
        gfp: gfp_t,
        count: usize,
        objects: *mut *mut c_void,
    ) -> bool;
    pub(crate) fn rust_slab_cache_free_bulk(
        cache: *mut Cache,
        count: usize,
        objects: *mut *mut c_void,
    );
    pub(crate) fn __rust_slab_free_object(object: *mut c_void);
    pub(crate) fn rust_slab_cache_shrink(cache: *mut Cache) -> c_int;
    pub(crate) fn rust_slab_cache_defrag(cache: *mut Cache, budget_ms: c_uint) -> c_long;
    pub(crate) fn rust_slab_cache_name(cache: *const Cache) -> *const c_char;
    pub(crate) fn rust_slab_cache_live(cache: *const Cache) -> usize;

    pub(crate) fn __rust_slab_malloc_class(size: usize, gfp: gfp_t, class: c_uint) -> *mut c_void;
    pub(crate) fn rust_slab_realloc_node(
        memory: *mut c_void,
        size: usize,
        gfp: gfp_t,
        node: c_int,
    ) -> *mut c_void;
    pub(crate) fn rust_slab_free(memory: *const c_void);

    /// The client's `struct module`, of which only the address is used.
    pub(crate) static mut __this_module: c_void;
}

// The kernel crate keeps the numbers in `Flags` and `NumaNode` private. `transmute` fails to
// compile if their sizes change, and the assertions below if their encodings do.

#[inline]
pub(crate) const fn gfp(flags: Flags) -> gfp_t {
    // SAFETY: `Flags` holds a `u32` and is no larger, so it has no padding.
    unsafe { transmute(flags) }
}

#[inline]
pub(crate) const fn flags(gfp: gfp_t) -> Flags {
    // SAFETY: `Flags` is a `u32` that may have any bits, as its `!` operator shows.
    unsafe { transmute(gfp) }
}

#[inline]
pub(crate) const fn node(node: NumaNode) -> c_int {
    // SAFETY: `NumaNode` holds an `i32` and is no larger, so it has no padding.
    unsafe { transmute(node) }
}

static_assert!(gfp(GFP_KERNEL) == bindings::GFP_KERNEL);
static_assert!(gfp(GFP_ATOMIC) == bindings::GFP_ATOMIC);
static_assert!(gfp(__GFP_ZERO) == bindings::__GFP_ZERO);
static_assert!(node(NumaNode::NO_NODE) == bindings::NUMA_NO_NODE);
