// SPDX-License-Identifier: GPL-2.0

//! The kernel's own `kmalloc` family, for what a module's heap passes on. Contexts as in C.
//!
//! The memory is a client's, so it goes by its address, and 0 is a failure.

use super::{
    c,
    gfp::Gfp,
    numa::{Node, ANY_NODE},
};
use kernel::{bindings, prelude::*};

/// The arguments that the whole family shares.
#[derive(Clone, Copy)]
pub(crate) struct Wanted {
    pub(crate) size: usize,
    /// A power of two.
    pub(crate) align: usize,
    pub(crate) gfp: Gfp,
    pub(crate) node: i32,
    /// Whether `vmalloc` will do, as it does for `kvmalloc`.
    pub(crate) may_be_virtual: bool,
}

impl Wanted {
    /// What `kmalloc_node()` asks for.
    #[inline(always)]
    pub(crate) fn contiguous(size: usize, gfp: Gfp, node: i32) -> Self {
        Self {
            size,
            align: 1,
            gfp,
            node,
            may_be_virtual: false,
        }
    }
}

/// `kmalloc` or `kvmalloc`. It fails for a node that cannot exist.
pub(crate) fn alloc(wanted: Wanted) -> usize {
    let Wanted { size, node, .. } = wanted;
    if node != ANY_NODE && node as usize >= Node::count() {
        return 0;
    }
    // SAFETY: The node is valid, and the kernel checks the size and the flags.
    unsafe {
        if wanted.may_be_virtual {
            c::shim_kvmalloc(size, wanted.align, wanted.gfp.0, node) as usize
        } else {
            c::shim_kmalloc(size, wanted.gfp.0, node) as usize
        }
    }
}

/// `krealloc` or `kvrealloc`.
///
/// # Safety
///
/// The arguments are fit for that function, and `memory` is given up unless this fails.
pub(crate) unsafe fn realloc(memory: usize, wanted: Wanted) -> usize {
    let function = if wanted.may_be_virtual {
        c::shim_kvrealloc
    } else {
        c::shim_krealloc
    };
    let (memory, gfp) = (memory as *const c_void, wanted.gfp.0);
    // SAFETY: The caller's requirements are the kernel's.
    unsafe { function(memory, wanted.size, wanted.align, gfp, wanted.node) as usize }
}

/// `kfree`.
///
/// # Safety
///
/// `memory` is from the kernel's `kmalloc`, and is not used again.
#[inline(always)]
pub(crate) unsafe fn free(memory: usize) {
    // SAFETY: The caller's requirements are the kernel's.
    unsafe { bindings::kfree(memory as *const c_void) }
}

/// Whether `address` lies in a slab or a large block of SLUB's. Any context.
pub(crate) fn is_slubs(address: usize) -> bool {
    // SAFETY: The shim tests the address before it looks for its `struct page`.
    unsafe { c::shim_is_kmalloc(address as *const c_void) }
}

/// Whether `address` lies where `vmalloc` puts its areas. Any context.
pub(crate) fn is_virtual(address: usize) -> bool {
    // SAFETY: The shim only compares the address.
    unsafe { c::shim_is_vmalloc(address as *const c_void) }
}
