// SPDX-License-Identifier: GPL-2.0

//! The C functions that set objects aside, for a section in which allocation must not fail.

use super::{
    general::{rust_slab_free, rust_slab_realloc},
    heap::heap_cache_alloc_bulk,
    objects::rust_slab_cache_free_bulk,
    Handle,
};
use crate::sys::gfp::Gfp;
use core::{mem, ptr};
use kernel::prelude::*;

/// Objects that are set aside. The pointers are kept apart, so that no object is written to. The name
/// is that of the C type, since kCFI compares it.
///
/// # Invariants
///
/// `objects` is null or from the size classes. It starts with `count` live objects of `cache`,
/// which this value owns.
#[repr(C)]
struct rust_slab_prefill {
    cache: Handle,
    objects: *mut *mut c_void,
    count: usize,
}

/// `rust_slab_prefill_refill()` for the code that returns to `caller`.
///
/// # Safety
///
/// `prefill` was made with `RUST_SLAB_PREFILL()`, and its cache is as for [`Handle::get`].
#[no_mangle]
unsafe extern "C" fn prefill_refill(
    prefill: *mut rust_slab_prefill,
    gfp: Gfp,
    count: usize,
    caller: usize,
) -> c_int {
    // SAFETY: The prefill is valid, and the client uses it from one task at a time.
    let prefill = unsafe { &mut *prefill };
    let missing = count.saturating_sub(prefill.count);
    if missing == 0 {
        return 0;
    }
    let Some(bytes) = count.checked_mul(size_of::<*mut c_void>()) else {
        return ENOMEM.to_errno();
    };
    let for_objects_only = Gfp::DMA | Gfp::DMA32 | Gfp::THISNODE | Gfp::ZERO | Gfp::ACCOUNT;
    // SAFETY: By the invariant the array is null or ours. It stays so if this fails.
    let objects =
        unsafe { rust_slab_realloc(prefill.objects.cast(), bytes, gfp.without(for_objects_only)) };
    if objects.is_null() {
        return ENOMEM.to_errno();
    }
    prefill.objects = objects.cast();

    // SAFETY: The array now has room for `missing` pointers after those in use.
    let filled = unsafe {
        let room = prefill.objects.add(prefill.count);
        heap_cache_alloc_bulk(prefill.cache, gfp, missing, room, caller)
    };
    if !filled {
        return ENOMEM.to_errno();
    }
    prefill.count = count;
    0
}

/// # Safety
///
/// As for [`prefill_refill`].
#[no_mangle]
unsafe extern "C" fn rust_slab_prefill_return(prefill: *mut rust_slab_prefill) {
    // SAFETY: The prefill is valid, and the client uses it from one task at a time.
    let prefill = unsafe { &mut *prefill };
    let objects = mem::replace(&mut prefill.objects, ptr::null_mut());
    let count = mem::take(&mut prefill.count);
    // SAFETY: By the invariant the prefill owned the objects and the array, and it has neither now.
    unsafe {
        rust_slab_cache_free_bulk(prefill.cache, count, objects);
        rust_slab_free(objects.cast());
    }
}
