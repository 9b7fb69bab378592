// SPDX-License-Identifier: GPL-2.0

//! The fast paths' primitives, built on the kernel's own interfaces, for any configuration.
//!
//! The safety requirements of each function are the same in every back end.

use super::{c, percpu::Gate, trace::shim_tracing};
use core::{
    ptr::NonNull,
    sync::atomic::{compiler_fence, Ordering::*},
};
use kernel::bindings::{page, MAX_ERRNO};

pub(super) use super::backend_counters::{add_at, increment_at, overdraws, overfills};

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

/// Lets the task move to another CPU again.
///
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

/// Returns the first page of the block around `address`. If the block is not ours, the result may
/// be `None` or any page.
#[inline(always)]
pub(super) fn head_page(address: usize) -> Option<NonNull<page>> {
    // SAFETY: The shim tests the address before it translates it.
    NonNull::new(unsafe { c::shim_head_page(address) })
}

/// Like [`head_page`], without checking the address.
///
/// # Safety
///
/// `address` lies in pages from the page allocator.
#[inline(always)]
pub(super) unsafe fn own_head_page(address: usize) -> NonNull<page> {
    // SAFETY: Such an address has a page.
    unsafe { NonNull::new_unchecked(c::shim_own_head_page(address)) }
}

/// Like [`add`], but returns the sum.
///
/// # Safety
///
/// As for [`add`].
#[inline(always)]
pub(super) unsafe fn add_return(counter: *mut usize, amount: usize) -> usize {
    // SAFETY: The caller's requirements are the shim's.
    unsafe { c::shim_percpu_add_return(counter.cast(), amount) }
}

/// Takes a [`Gate`] for its own CPU, to which the caller is pinned. Returns false if the copy is in
/// use, or one of `BARS` is set.
#[inline(always)]
pub(super) fn enter<const BARS: u8>(gate: &Gate) -> bool {
    if cfg!(CONFIG_PREEMPT_RT) {
        // Another task can run on this CPU between a load and a store.
        if !gate.idle.swap(false, Acquire) {
            return false;
        }
    } else if gate.idle.load(Relaxed) {
        // An interrupt between the load and the store leaves the flag as it found it.
        gate.idle.store(false, Relaxed);
    } else {
        return false;
    }
    compiler_fence(SeqCst);
    let barred = gate.bars.load(Acquire) & BARS != 0;
    if barred {
        gate.idle.store(true, Release);
    }
    !barred
}

/// Returns whether one of our tracepoints is on.
#[cfg(CONFIG_JUMP_LABEL)]
#[inline(always)]
pub(super) fn is_tracing() -> bool {
    // SAFETY: `shim/trace.c` defines the key as a `static_key_false`.
    unsafe { kernel::static_branch_unlikely!(shim_tracing, super::trace::Switch, key) }
}

/// Returns whether one of our tracepoints is on. Without jump labels the key is a count, which the
/// kernel crate would call into C to read.
#[cfg(not(CONFIG_JUMP_LABEL))]
#[inline(always)]
pub(super) fn is_tracing() -> bool {
    // SAFETY: This is `atomic_read()` of the key that `shim/trace.c` defines.
    unsafe { (&raw const shim_tracing.key.key.enabled.counter).read_volatile() > 0 }
}

/// Returns whether a kernel pointer is neither null nor an `ERR_PTR()`.
#[inline(always)]
pub(crate) fn is_valid_pointer(address: usize) -> bool {
    address.wrapping_add(MAX_ERRNO as usize) > MAX_ERRNO as usize
}

/// Does nothing. The x86 back end notes here how far memory reaches, but this one asks the kernel
/// each time.
pub(super) fn cover_new_block() {}
