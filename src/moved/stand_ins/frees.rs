// SPDX-License-Identifier: GPL-2.0

//! `kfree()` and the other ways to free memory without naming its cache.

use crate::{
    cache::FreeQueues,
    ending::frees::{self, Frees},
    malloc::{self, expect_no_held_lock, find_object, large::STRAYS},
    moved::{callers, charges, regions},
    slab::Pointer,
    sys::{kmalloc, page::Page, resource, stack::Stack},
};
use kernel::prelude::*;

/// `kfree()` that reports what is neither ours nor SLUB's.
///
/// # Safety
///
/// As for [`Pointer::new`], and as for `kfree()` if `memory` is SLUB's.
#[no_mangle]
unsafe extern "C" fn rust_slab_moved_kfree(memory: *const c_void) {
    // SAFETY: The client owns the memory, and gives it up with this call.
    let pointer = unsafe { Pointer::new(memory as usize) };
    // SAFETY: The requirement is the same.
    let slow = |pointer| unsafe { kfree_slowly(pointer) };
    match Page::around(memory as usize) {
        // SAFETY: The memory is SLUB's, and the client gives it up.
        Some(page) if page.is_slubs() => unsafe { kmalloc::free(memory as usize) },
        Some(page) => malloc::free_any_in(page, expect_no_held_lock(pointer), slow),
        None => slow(pointer),
    }
}

/// # Safety
///
/// As for `kfree()` if the memory is SLUB's.
#[cold]
#[inline(never)]
unsafe fn kfree_slowly(pointer: Pointer) {
    let address = pointer.address();
    if pointer.is_nothing() {
        return;
    }
    if malloc::owns(address) {
        charges::uncharge(address);
        malloc::free_slow(expect_no_held_lock(pointer));
    } else if kmalloc::is_slubs(address) {
        // SAFETY: The memory is SLUB's, and the client gives it up.
        unsafe { kmalloc::free(address) }
    } else {
        // SAFETY: The address is that of the call into this module, which outlasts this one.
        let heap = unsafe { callers::heap_of(&mut Stack::here().caller()) };
        malloc::report_foreign(heap.map_or(&STRAYS, |it| &*it.blocks.reporter), address);
    }
}

/// Frees `memory`, which is in no slab of SLUB's, if it is ours and a fast path takes it. Says whether
/// it did. That spares a hook the look-up of whose the memory is.
///
/// # Safety
///
/// As for [`Pointer::new`].
#[no_mangle]
unsafe extern "C" fn moved_free_quickly(memory: *const c_void) -> bool {
    let Some(page) = Page::around(memory as usize) else {
        return false;
    };
    // SAFETY: The client owns the memory, and gives it up unless this fails.
    let pointer = expect_no_held_lock(unsafe { Pointer::new(memory as usize) });
    let mut is_freed = true;
    malloc::free_any_in(page, pointer, |_| is_freed = false);
    is_freed
}

/// `kfree_rcu()` and its kin, for memory of ours. Without a `head` it may sleep.
///
/// # Safety
///
/// As for [`Pointer::new`]. The readers of the memory end with the next grace period.
#[no_mangle]
unsafe extern "C" fn moved_kfree_rcu(head: *mut c_void, memory: *mut c_void) {
    charges::uncharge(memory as usize);
    // SAFETY: The client owns the memory, and gives it up with this call.
    let Some(deferred) = malloc::begin_free(unsafe { Pointer::new(memory as usize) }) else {
        return;
    };
    if head.is_null() {
        return frees::add_headless(deferred);
    }
    let offset = (head as usize).wrapping_sub(memory as usize);
    match deferred.linked_at(offset) {
        Some(deferred) => Frees::add(deferred),
        None => pr_err!("kfree_rcu: no room for a head at offset {offset}; the object leaks\n"),
    }
}

/// Waits for all that [`moved_kfree_rcu`] has been given so far. May sleep.
#[no_mangle]
extern "C" fn moved_finish_frees() {
    Frees::drain();
}

/// The resource that `release_region()` would free with these arguments, if it is in our slabs.
///
/// # Safety
///
/// The caller owns that region.
unsafe fn our_region(root: usize, start: usize, length: usize) -> Option<usize> {
    // SAFETY: The caller owns the resource, and nothing is freed through the pointer.
    let is_in_slab = |&address: &usize| find_object(unsafe { Pointer::new(address) }).is_some();
    regions::find(root, start, length).filter(is_in_slab)
}

/// Whether `release_region()` must go through [`moved_release_region`].
///
/// # Safety
///
/// As for [`our_region`].
#[no_mangle]
unsafe extern "C" fn moved_owns_region(root: *mut c_void, start: usize, length: usize) -> bool {
    // SAFETY: The requirement is the same.
    unsafe { our_region(root as usize, start, length) }.is_some()
}

/// `release_region()`, if its resource is ours. Says whether it was.
///
/// # Safety
///
/// As for [`our_region`]. The caller gives the region up.
#[no_mangle]
unsafe extern "C" fn moved_release_region(root: *mut c_void, start: usize, length: usize) -> bool {
    // SAFETY: The caller owns the region and gives it up. Once its resource is out of the tree,
    // nothing else uses that.
    unsafe {
        let region = our_region(root as usize, start, length);
        if let Some(address) = region.filter(|&address| resource::unlink(address)) {
            rust_slab_moved_kfree(address as *const c_void);
        }
        region.is_some()
    }
}
