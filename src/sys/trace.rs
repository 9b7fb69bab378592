// SPDX-License-Identifier: GPL-2.0

//! The tracepoints. Any context.

use super::{backend, c, gfp::Gfp, page::Page, stack::Stack};
use kernel::{bindings::static_key_false, prelude::*};

/// A wrapper for the static key, since `static_branch_unlikely!` needs its key to be a field.
#[repr(C)]
pub(super) struct Switch {
    pub(super) key: static_key_false,
}

extern "C" {
    #[allow(improper_ctypes)]
    pub(super) static shim_tracing: Switch;
}

/// Returns whether allocations or frees are being traced. This is a no-op instruction while they
/// are not.
#[inline(always)]
pub(crate) fn enabled() -> bool {
    backend::is_tracing()
}

/// Fires the tracepoint for an allocation that asked for `sizes.0` bytes and took `sizes.1`.
/// `object` is 0 if it failed.
#[cold]
pub(crate) fn alloc(
    name: &CStr,
    object: usize,
    sizes: (usize, usize),
    gfp: Gfp,
    node: i32,
    accounted: bool,
) {
    let caller = Stack::here().caller();
    // SAFETY: The name is a C string; the addresses are only recorded.
    unsafe {
        c::shim_trace_alloc(
            caller,
            object,
            name.as_char_ptr(),
            sizes.0,
            sizes.1,
            gfp.0,
            node,
            accounted,
        )
    }
}

/// Fires the tracepoint for a free to the cache of this name.
#[cold]
pub(crate) fn free(name: &CStr, object: usize) {
    // SAFETY: The name is a C string; the addresses are only recorded.
    unsafe { c::shim_trace_free(Stack::here().caller(), object, name.as_char_ptr()) }
}

/// Returns whether the making or the release of slabs is being traced.
pub(crate) fn follows_slabs() -> bool {
    // SAFETY: The shim only tests two static keys.
    unsafe { c::shim_trace_follows_slabs() }
}

/// Fires the tracepoint for a slab that has been made.
pub(crate) fn grow(name: &CStr, page: Page, gfp: Gfp) {
    // SAFETY: The name is a C string, and the `struct page` is only read.
    unsafe { c::shim_trace_grow(name.as_char_ptr(), page.0.as_ptr(), gfp.0) }
}

/// Fires the tracepoint for a slab that is about to be given back.
pub(crate) fn reclaim(name: &CStr, page: Page) {
    // SAFETY: The name is a C string, and the `struct page` is only read.
    unsafe { c::shim_trace_reclaim(name.as_char_ptr(), page.0.as_ptr()) }
}
