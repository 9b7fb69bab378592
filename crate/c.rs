// SPDX-License-Identifier: GPL-2.0

//! Declares the parts of `include/rust_slab.h` that this crate uses. The header documents them.

use core::mem::transmute;
use kernel::{
    alloc::{Flags, NumaNode},
    bindings::{self, gfp_t},
    prelude::*,
};

/// `struct rust_slab_cache`.
#[repr(C)]
pub(crate) struct Cache([u8; 0]);

/// The record that `rust_slab.ko` keeps for each typed cache, to decide when it is destroyed.
#[repr(C)]
pub(crate) struct Record([u8; 0]);

/// A function that `rust_slab.ko` calls with the pointer that it was given along with it.
pub(crate) type ClientFn = unsafe extern "C" fn(*mut c_void);
/// `rcu_callback_t`.
pub(crate) type RcuFn = unsafe extern "C" fn(*mut bindings::callback_head);
/// `rust_slab_args::ctor`.
pub(crate) type Ctor = unsafe extern "C" fn(*mut c_void, gfp_t, *mut c_void) -> c_int;
/// `rust_slab_args::dtor`.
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

/// `rust_slab_args::reclaim`.
pub(crate) type ReclaimFn = unsafe extern "C" fn(*mut c_void);
/// `rust_slab_args::move`.
pub(crate) type MoveFn = unsafe extern "C" fn(*mut c_void, *mut c_void, *mut c_void) -> Move;

/// `enum rust_slab_move`, under the name that kCFI knows it by.
#[repr(transparent)]
#[cfi_encoding = "14rust_slab_move"]
pub(crate) struct Move(c_uint);

pub(crate) const MOVE_DONE: Move = Move(0);
pub(crate) const MOVE_LATER: Move = Move(1);
pub(crate) const MOVE_NEVER: Move = Move(2);
pub(crate) const MOVE_FREE: Move = Move(3);

/// Every object has at least this alignment.
pub(crate) const MIN_ALIGN: usize = 8;

extern "C" {
    pub(crate) fn rust_slab_cache_create(
        name: *const c_char,
        size: usize,
        args: *const Args,
        flags: c_uint,
    ) -> *mut Cache;
    pub(crate) fn rust_slab_cache_destroy(cache: *mut Cache) -> c_int;
    #[cfg_attr(rust_slab_heap, link_name = "rust_slab_heap_alloc_object")]
    pub(crate) fn __rust_slab_alloc_object(cache: *mut Cache, gfp: gfp_t) -> *mut c_void;
    #[cfg_attr(rust_slab_heap, link_name = "rust_slab_heap_cache_alloc_node")]
    pub(crate) fn rust_slab_cache_alloc_node(
        cache: *mut Cache,
        gfp: gfp_t,
        node: c_int,
    ) -> *mut c_void;
    #[cfg_attr(rust_slab_heap, link_name = "rust_slab_heap_cache_alloc_bulk")]
    pub(crate) fn rust_slab_cache_alloc_bulk(
        cache: *mut Cache,
        gfp: gfp_t,
        count: usize,
        objects: *mut *mut c_void,
    ) -> bool;
    #[cfg_attr(rust_slab_heap, link_name = "rust_slab_heap_cache_free_bulk")]
    pub(crate) fn rust_slab_cache_free_bulk(
        cache: *mut Cache,
        count: usize,
        objects: *mut *mut c_void,
    );
    #[cfg_attr(rust_slab_heap, link_name = "rust_slab_heap_free_object")]
    pub(crate) fn __rust_slab_free_object(object: *mut c_void);
    pub(crate) fn rust_slab_cache_shrink(cache: *mut Cache) -> c_int;
    pub(crate) fn rust_slab_cache_defrag(cache: *mut Cache, budget_ms: c_uint) -> c_long;
    pub(crate) fn rust_slab_cache_name(cache: *const Cache) -> *const c_char;
    pub(crate) fn rust_slab_cache_live(cache: *const Cache) -> usize;

    #[cfg_attr(rust_slab_heap, link_name = "rust_slab_heap_malloc_class")]
    pub(crate) fn __rust_slab_malloc_class(size: usize, gfp: gfp_t, class: c_uint) -> *mut c_void;
    #[cfg_attr(rust_slab_heap, link_name = "rust_slab_heap_realloc_node")]
    pub(crate) fn rust_slab_realloc_node(
        memory: *mut c_void,
        size: usize,
        gfp: gfp_t,
        node: c_int,
    ) -> *mut c_void;
    #[cfg_attr(rust_slab_heap, link_name = "rust_slab_heap_free")]
    pub(crate) fn rust_slab_free(memory: *const c_void);

    pub(crate) fn __rust_slab_typed_register(
        cache: *mut Cache,
        creator: *mut c_void,
        in_static: *const c_void,
    ) -> *mut Record;
    pub(crate) fn __rust_slab_typed_release(record: *mut Record);
    pub(crate) fn __rust_slab_typed_silence(record: *mut Record);
    pub(crate) fn __rust_slab_typed_run(record: *mut Record, function: ClientFn, data: *mut c_void);
    pub(crate) fn __rust_slab_typed_callback(function: ClientFn, data: *mut c_void);
    pub(crate) fn __rust_slab_queue_rcu_drop(
        head: *mut bindings::callback_head,
        even: RcuFn,
        odd: RcuFn,
    );
    pub(crate) fn __rust_slab_run_rcu_drop(
        head: *mut bindings::callback_head,
        drop: RcuFn,
        odd: bool,
    );

    /// The `struct module` of the module that the code is compiled into. Only its address is used.
    pub(crate) static mut __this_module: c_void;
}

// The kernel crate keeps the numbers in `Flags` and `NumaNode` private. `transmute` fails to
// compile if their sizes change, and the assertions below if their encodings do.

/// The C value of `flags`.
#[inline]
pub(crate) const fn gfp(flags: Flags) -> gfp_t {
    // SAFETY: `Flags` holds a `u32` and is no larger, so it has no padding.
    unsafe { transmute(flags) }
}

/// The `Flags` with this C value.
#[inline]
pub(crate) const fn flags(gfp: gfp_t) -> Flags {
    // SAFETY: `Flags` is a `u32` that may have any bits, as its `!` operator shows.
    unsafe { transmute(gfp) }
}

/// The C value of `node`.
#[inline]
pub(crate) const fn node(node: NumaNode) -> c_int {
    // SAFETY: `NumaNode` holds an `i32` and is no larger, so it has no padding.
    unsafe { transmute(node) }
}

static_assert!(gfp(GFP_KERNEL) == bindings::GFP_KERNEL);
static_assert!(gfp(GFP_ATOMIC) == bindings::GFP_ATOMIC);
static_assert!(gfp(__GFP_ZERO) == bindings::__GFP_ZERO);
static_assert!(node(NumaNode::NO_NODE) == bindings::NUMA_NO_NODE);
