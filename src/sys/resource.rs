// SPDX-License-Identifier: GPL-2.0

//! The kernel's trees of `struct resource`. Their lock is private, so they are read without it.

use super::c;
use core::mem::MaybeUninit;

pub(crate) use c::shim_resource as Resource;

/// A copy of the resource at `address`, which may be any number. Any context.
///
/// The copy may be torn or stale, if another task is changing the tree.
pub(crate) fn read(address: usize) -> Option<Resource> {
    let mut copy = MaybeUninit::uninit();
    // SAFETY: The shim survives a fault, and has filled `copy` if it returns true.
    unsafe { c::shim_resource_read(address, copy.as_mut_ptr()).then(|| copy.assume_init()) }
}

/// Takes the resource at `address` out of its tree, and says whether it was there. Not in an
/// interrupt.
///
/// # Safety
///
/// The resource is the caller's, and has been put in a tree.
pub(crate) unsafe fn unlink(address: usize) -> bool {
    // SAFETY: Those are the requirements of `release_resource()`.
    unsafe { c::shim_resource_unlink(address) }
}
