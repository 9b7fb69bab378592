// SPDX-License-Identifier: GPL-2.0

//! Wrappers for KASAN, kmemleak and lockdep. In a kernel without those, they compile to nothing.

use super::{c, gfp::Gfp, memory::Bytes};
use core::marker::PhantomData;
use kernel::types::NotThreadSafe;

pub(crate) const KASAN: bool = cfg!(CONFIG_KASAN_GENERIC);
pub(crate) const KMEMLEAK: bool = cfg!(CONFIG_DEBUG_KMEMLEAK);
pub(crate) const LOCKDEP: bool = cfg!(CONFIG_LOCKDEP);

/// The bytes that one byte of KASAN's shadow memory describes.
const GRANULE: usize = 8;

/// Why KASAN is to report an access. The values are those that it gives slab memory.
#[derive(Clone, Copy)]
pub(crate) enum Forbidden {
    Freed = 0xfb,
    OutOfBounds = 0xfc,
}

/// Sets KASAN's shadow bytes for a range of whole granules. Any other range is left alone.
fn set_shadow(address: usize, len: usize, shadow: u8) {
    if KASAN && (address | len) % GRANULE == 0 {
        // SAFETY: Callers pass parts of a `Bytes`, which is mapped and so has shadow memory.
        unsafe { c::shim_kasan_set_shadow(address, len, shadow) }
    }
}

/// Makes KASAN report accesses to `bytes`, which are whole words.
pub(crate) fn forbid(bytes: Bytes<'_>, why: Forbidden) {
    set_shadow(bytes.address(), bytes.len(), why as u8);
}

/// Makes KASAN allow the first `len` of `bytes`, which are whole words, and no others.
pub(crate) fn allow_only(bytes: Bytes<'_>, len: usize) {
    let (whole, rest) = (len.min(bytes.len()) / GRANULE * GRANULE, len % GRANULE);
    forbid(bytes.part(whole..usize::MAX), Forbidden::OutOfBounds);
    set_shadow(bytes.address(), whole, 0);
    if rest != 0 && whole < bytes.len() {
        // A shadow value below 8 allows that many bytes of the granule.
        set_shadow(bytes.address() + whole, GRANULE, rest as u8);
    }
}

/// While this lives, KASAN lets the allocator itself touch forbidden memory.
pub(crate) struct Quiet(NotThreadSafe);

impl Quiet {
    /// Turns the reports off for this task, until the result is dropped.
    #[inline(always)]
    pub(crate) fn new() -> Self {
        if KASAN {
            // SAFETY: This raises a count of the current task, and `drop` lowers it.
            unsafe { c::shim_kasan_quiet(true) }
        }
        Self(PhantomData)
    }
}

impl Drop for Quiet {
    #[inline(always)]
    fn drop(&mut self) {
        if KASAN {
            // SAFETY: `new` raised the count, in the same task.
            unsafe { c::shim_kasan_quiet(false) }
        }
    }
}

/// Makes kmemleak scan `bytes` until [`unregister`], and, if `may_leak`, look for pointers to them.
pub(crate) fn register(bytes: Bytes<'_>, may_leak: bool, gfp: Gfp) {
    if KMEMLEAK {
        // SAFETY: The bytes are mapped, and their pages are freed only after `unregister`.
        unsafe {
            c::shim_kmemleak_alloc(
                bytes.address(),
                bytes.len(),
                may_leak.into(),
                gfp.effort().0,
            )
        }
    }
}

/// Undoes [`register`].
pub(crate) fn unregister(address: usize) {
    if KMEMLEAK {
        // SAFETY: kmemleak only looks the address up.
        unsafe { c::shim_kmemleak_free(address) }
    }
}

/// Tells kmemleak to go on scanning a registered object, but never to report it.
pub(crate) fn excuse(address: usize) {
    if KMEMLEAK {
        // SAFETY: kmemleak only looks the address up.
        unsafe { c::shim_kmemleak_not_leak(address) }
    }
}

/// Makes lockdep report a lock in `bytes` that the current task holds. Any context.
#[cfg_attr(not(CONFIG_LOCKDEP), expect(unused_variables))]
pub(crate) fn expect_no_held_lock(bytes: Bytes<'_>) {
    #[cfg(CONFIG_LOCKDEP)]
    // SAFETY: lockdep only compares the range with the addresses of the locks that are held.
    unsafe {
        kernel::bindings::debug_check_no_locks_freed(bytes.address() as *const _, bytes.len())
    }
}

/// Tells kmemleak that pointers in a SLUB allocation keep nothing alive.
pub(crate) fn disregard_contents(address: usize) {
    if KMEMLEAK {
        // SAFETY: kmemleak only looks the address up.
        unsafe { c::shim_kmemleak_no_scan(address) }
    }
}
