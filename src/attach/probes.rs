// SPDX-License-Identifier: GPL-2.0

//! Turns the probes of `probes.c` on and off, and passes what they see to the ledger.

use super::{ledger::Ledger, session::with_ledger};
use crate::{
    policy::attribution::Source,
    sys::{c, gfp::Gfp, literal, module::SelfPin, slub_layout::SlubLayout},
};
use core::{
    ptr,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
};
use kernel::page::PAGE_SIZE;

/// The one set of probes. May sleep.
///
/// # Invariants
///
/// No other `Probes` exists, so `&mut self` rules out any other call into `probes.c`.
pub(super) struct Probes {
    /// Held while the kernel may call this module. So the probes are off when this value is dropped.
    on: Option<SelfPin>,
}

impl Probes {
    /// The probes, which are off. Only the first call gets them.
    pub(super) fn take() -> Option<Self> {
        static TAKEN: AtomicBool = AtomicBool::new(false);
        // INVARIANT: The flag is never cleared.
        (!TAKEN.swap(true, Relaxed)).then(|| Self { on: None })
    }

    /// Turns them on, or says what is in the way. Either way [`Self::stop`] must follow.
    ///
    /// # Safety
    ///
    /// `ledger` stays until [`Self::stop`] has succeeded.
    pub(super) unsafe fn start(&mut self, ledger: &Ledger) -> Result<(), &'static str> {
        if self.on.is_some() {
            return Err("ftrace has shut itself off");
        }
        self.on = Some(SelfPin::try_new().ok_or("rust_slab is being unloaded")?);
        // SAFETY: They are off, and the ledger outlasts them. The result is null or a literal.
        let refusal = unsafe {
            literal(c::shim_probes_register(
                ptr::from_ref(ledger).cast_mut().cast(),
            ))
        };
        refusal.map_or(Ok(()), Err)
    }

    /// Waits for the probes and the calls of `with_ledger` that are running.
    pub(super) fn synchronize(&self) {
        // SAFETY: The shim only waits.
        unsafe { c::shim_probes_synchronize() }
    }

    /// Turns them off, and then waits like [`Self::synchronize`]. Fails if ftrace has shut itself
    /// off, since that may go on calling them.
    pub(super) fn stop(&mut self) -> Result<(), ()> {
        // SAFETY: By the invariant nothing else is changing them.
        let is_off = unsafe { c::shim_probes_unregister() };
        self.on.take_if(|_| is_off);
        is_off.then_some(()).ok_or(())
    }
}

impl Drop for Probes {
    fn drop(&mut self) {
        // SAFETY: This module is being unloaded, so they are off; and they are not used again.
        unsafe { c::shim_probes_exit() }
    }
}

// The functions below may run in any context. Their ledger is the one that `start` was given.

#[inline(never)]
#[no_mangle]
extern "C" fn attach_kmalloc(ledger: &Ledger, object: usize, stride: usize, gfp: Gfp) {
    if object != 0 {
        ledger.object_allocated(object, stride, gfp);
    }
}

/// # Safety
///
/// `cache` is the `struct kmem_cache` that is being allocated from.
#[no_mangle]
unsafe extern "C" fn attach_cache_alloc(ledger: &Ledger, object: usize, cache: usize, gfp: Gfp) {
    if object != 0 {
        // SAFETY: A cache is live while it is being allocated from.
        attach_kmalloc(ledger, object, unsafe { ledger.slub.stride(cache) }, gfp);
    }
}

/// # Safety
///
/// `object` has just been allocated from SLUB, or stands for no memory.
#[no_mangle]
unsafe extern "C" fn attach_untraced_object(object: usize, gfp: Gfp) {
    if let Some(cache) = SlubLayout::cache_of(object) {
        // SAFETY: The object is live, and so is its cache.
        with_ledger(|ledger| unsafe { attach_cache_alloc(ledger, object, cache, gfp) });
    }
}

#[no_mangle]
extern "C" fn attach_large_kmalloc(ledger: &Ledger, start: usize, bytes: usize, gfp: Gfp) {
    if start != 0 {
        ledger.pages_allocated(start, bytes, Source::Slab, gfp);
    }
}

#[no_mangle]
extern "C" fn attach_free(ledger: &Ledger, object: usize) {
    ledger.object_freed(object);
}

#[no_mangle]
extern "C" fn attach_pages_alloc(ledger: &Ledger, start: usize, bytes: usize, gfp: Gfp) {
    if start != 0 && gfp.any(Gfp::MOVABLE) {
        ledger.pages_allocated(start, bytes, Source::MovablePages, gfp);
    } else if start != 0 {
        ledger.pages_allocated(start, bytes, Source::Pages, gfp);
    }
}

#[no_mangle]
extern "C" fn attach_untraced_page(start: usize, gfp: Gfp) {
    with_ledger(|ledger| attach_pages_alloc(ledger, start, PAGE_SIZE, gfp));
}

#[no_mangle]
extern "C" fn attach_pages_free(ledger: &Ledger, start: usize, bytes: usize) {
    ledger.pages_freed(start, bytes);
}

#[no_mangle]
extern "C" fn attach_area_alloc(ledger: &Ledger, start: usize, span: usize) {
    if start != 0 {
        ledger.area_allocated(start, span);
    }
}

#[no_mangle]
extern "C" fn attach_area_resized(start: usize, bytes: usize) {
    with_ledger(|ledger| ledger.area_resized(start, bytes));
}

#[no_mangle]
extern "C" fn attach_area_free(ledger: &Ledger, start: usize) {
    ledger.range_freed(&ledger.areas, start);
}

#[no_mangle]
extern "C" fn attach_percpu_alloc(ledger: &Ledger, pointer: usize, len: usize, gfp: Gfp) {
    ledger.per_cpu_allocated(pointer, len, gfp);
}

#[no_mangle]
extern "C" fn attach_percpu_free(ledger: &Ledger, pointer: usize) {
    ledger.per_cpu_freed(pointer);
}
