// SPDX-License-Identifier: GPL-2.0

//! The hot operations, through the kernel's own interfaces.
//!
//! The safety requirements of each function are the same in every back end.

use super::c;
use core::ptr::NonNull;
use kernel::bindings::page;

pub(crate) const NAME: &str = "portable";

/// Keeps the task on its CPU, and returns that CPU's copy of `area`.
///
/// # Safety
///
/// `area` is a per-CPU pointer, and [`unpin`] follows in the same context.
#[inline(always)]
pub(super) unsafe fn pin<T>(area: *mut T) -> *mut T {
    // SAFETY: The caller's requirements are the shim's.
    unsafe { c::shim_cpu_pin(area.cast()) }.cast()
}

/// # Safety
///
/// Ends one call of [`pin`].
#[inline(always)]
pub(super) unsafe fn unpin() {
    // SAFETY: The caller has pinned the task.
    unsafe { c::shim_cpu_unpin() }
}

/// Adds to this CPU's copy of a counter, safely against interrupts.
///
/// # Safety
///
/// `counter` is a valid per-CPU pointer.
#[inline(always)]
pub(super) unsafe fn add(counter: *mut usize, amount: usize) {
    // SAFETY: The caller's requirements are the shim's.
    unsafe { c::shim_percpu_add(counter.cast(), amount) }
}

/// The first page of the block around `address`, if that is directly mapped memory.
#[inline(always)]
pub(super) fn head_page(address: usize) -> Option<NonNull<page>> {
    // SAFETY: The shim tests the address before it translates it.
    NonNull::new(unsafe { c::shim_head_page(address) })
}

/// [`head_page`] without the checks.
///
/// # Safety
///
/// `address` lies in pages from the page allocator.
#[inline(always)]
pub(super) unsafe fn own_head_page(address: usize) -> NonNull<page> {
    // SAFETY: Such an address has a page.
    unsafe { NonNull::new_unchecked(c::shim_own_head_page(address)) }
}
