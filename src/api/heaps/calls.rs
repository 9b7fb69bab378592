// SPDX-License-Identifier: GPL-2.0

//! What the C files of this folder call. Contexts as for the functions that they stand in for.
//!
//! Each takes the address that the client's call returns to, which names both its heap and its call
//! site. After a tail call that may lie in code without a heap, which then gets what it always gets.

use crate::{
    api::{expect_no_held_lock, to_c},
    cache::Cache,
    heap::{
        self,
        large::STRAYS,
        module::{areas, callers, ModuleHeap, Scope},
    },
    policy::classes::{self, natural_alignment},
    slab::{Object, Pointer},
    sys::{
        c,
        gfp::Gfp,
        kmalloc::{self, Wanted},
        numa::ANY_NODE,
        page::Page,
    },
};
use kernel::prelude::*;

/// The heap that serves the `kmalloc` calls of `caller`.
///
/// # Safety
///
/// As for [`callers::heap_of`].
unsafe fn kmalloc_heap<'a>(caller: usize) -> Option<&'a ModuleHeap> {
    // SAFETY: The requirement is the same.
    unsafe { callers::heap_of(caller) }.filter(|heap| heap.scope == Scope::Kmalloc)
}

/// Whether this is for SLUB, which alone can charge a single object to a cgroup. The page allocator
/// charges larger blocks.
fn must_charge(size: usize, gfp: Gfp) -> bool {
    // SAFETY: The function only reads the current task's cgroup.
    gfp.any(Gfp::ACCOUNT) && classes::class_of(size).is_some() && unsafe { c::compat_must_charge() }
}

/// `kmalloc` or `kvmalloc`, from `heap` if it can serve this.
fn alloc(heap: Option<&ModuleHeap>, wanted: Wanted, caller: usize) -> Option<Object> {
    let Some(heap) = heap else {
        return Object::from_kernel(wanted);
    };
    if must_charge(wanted.size, wanted.gfp) {
        heap.account.left_to_slub.add();
        return Object::from_kernel(wanted);
    }
    heap.alloc(wanted, caller)
}

/// `kmalloc`. The arguments are in the order that spares the most common stand-in a move.
///
/// # Safety
///
/// As for [`callers::heap_of`].
#[no_mangle]
unsafe extern "C" fn heap_kmalloc(caller: usize, gfp: Gfp, size: usize) -> *mut c_void {
    // SAFETY: The call that returns to `caller` outlasts this one.
    match unsafe { callers::likely_heap_of(caller) }.and_then(|heap| heap.class_for(size)) {
        Some(cache) if !gfp.any(Gfp::ACCOUNT | Gfp::DMA | Gfp::RECLAIMABLE) => {
            to_c(cache.alloc_for(caller, gfp, ANY_NODE, size))
        }
        // SAFETY: As above.
        _ => unsafe { heap_kmalloc_node(caller, gfp, size, ANY_NODE) },
    }
}

/// `kmalloc_node`, and all that [`heap_kmalloc`] declines.
///
/// # Safety
///
/// As for [`callers::heap_of`].
#[no_mangle]
#[inline(never)]
unsafe extern "C" fn heap_kmalloc_node(
    caller: usize,
    gfp: Gfp,
    size: usize,
    node: c_int,
) -> *mut c_void {
    // SAFETY: The call that returns to `caller` outlasts this one.
    match unsafe { kmalloc_heap(caller) } {
        Some(heap) if !must_charge(size, gfp) => to_c(heap.malloc(size, gfp, node, caller)),
        heap => to_c(alloc(heap, Wanted::contiguous(size, gfp, node), caller)),
    }
}

/// `krealloc` or `kvrealloc`; and so `kvmalloc`, if `memory` is null.
///
/// # Safety
///
/// As for [`callers::heap_of`] and [`Pointer::new`], and as for the kernel's function if `memory`
/// is the kernel's.
#[no_mangle]
unsafe extern "C" fn heap_krealloc(
    memory: *const c_void,
    size: usize,
    align: usize,
    gfp: Gfp,
    node: c_int,
    may_be_virtual: bool,
    caller: usize,
) -> *mut c_void {
    let wanted = Wanted {
        size,
        align,
        gfp,
        node,
        may_be_virtual,
    };
    // SAFETY: The call that returns to `caller` outlasts this one. The client owns the memory, and
    // gives it up unless this fails.
    let (heap, pointer) = unsafe { (kmalloc_heap(caller), Pointer::new(memory as usize)) };
    let address = pointer.address();
    if pointer.is_nothing() || heap::owns(address) {
        // SAFETY: `alloc` gives that many bytes.
        return to_c(unsafe {
            heap::realloc_with(pointer, wanted, || alloc(heap, wanted, caller))
        });
    }
    // SAFETY: The memory is the kernel's, and the result is the client's.
    let resize = || unsafe { Pointer::new(kmalloc::realloc(address, wanted)) }.into_object();
    to_c(match heap {
        Some(heap) if size > 0 && kmalloc::is_virtual(address) => {
            heap.resize_area(wanted, caller, resize)
        }
        _ => resize(),
    })
}

/// Frees an object of any cache through its magazine, if it can.
#[inline(always)]
fn free_fast(page: Page, pointer: Pointer) -> Result<(), Pointer> {
    match pointer.likely_cache::<Cache>(page) {
        Some(cache) => cache.free_any_fast(page, pointer),
        None => Err(pointer),
    }
}

/// `kfree` that reports what is neither ours nor SLUB's.
///
/// # Safety
///
/// As for [`callers::heap_of`] and [`Pointer::new`], and as for `kfree()` if `memory` is SLUB's.
#[no_mangle]
unsafe extern "C" fn heap_kfree(memory: *const c_void, caller: usize) {
    if let Some(page) = Page::around(memory as usize) {
        if page.is_slubs() {
            // SAFETY: The memory is SLUB's, and the client gives it up.
            return unsafe { kmalloc::free(memory as usize) };
        }
        // SAFETY: The client owns the memory until it is freed below.
        unsafe { expect_no_held_lock(memory) };
        // SAFETY: The client owns the memory, and gives it up with this call.
        if free_fast(page, unsafe { Pointer::new(memory as usize) }).is_ok() {
            return;
        }
    }
    // SAFETY: The requirements are the same, and the memory has not been freed.
    unsafe { kfree_slow(memory, caller) }
}

/// # Safety
///
/// As for [`heap_kfree`].
#[cold]
#[inline(never)]
unsafe extern "C" fn kfree_slow(memory: *const c_void, caller: usize) {
    // SAFETY: The client owns the memory, and gives it up with this call.
    let pointer = unsafe { Pointer::new(memory as usize) };
    let address = pointer.address();
    if pointer.is_nothing() {
        return;
    }
    if heap::owns(address) {
        heap::free_slow(pointer);
    } else if kmalloc::is_slubs(address) {
        // SAFETY: The memory is SLUB's, and the client gives it up.
        unsafe { kmalloc::free(address) }
    } else {
        // SAFETY: The call that returns to `caller` outlasts this one.
        let heap = unsafe { callers::heap_of(caller) };
        heap::report_foreign(heap.map_or(&STRAYS, |it| &it.blocks.reporter), address);
    }
}

/// Whether `vfree()` of this address must go through [`heap_vfree`]. Any context.
#[no_mangle]
extern "C" fn heap_has_area(address: *const c_void) -> bool {
    areas::contains(address as usize)
}

/// # Safety
///
/// As for `vfree()`.
#[no_mangle]
unsafe extern "C" fn heap_vfree(memory: *const c_void) {
    // Counted last: once its heap is empty, this module may be unloaded.
    let _area = areas::take(memory as usize);
    // SAFETY: The requirements are the same.
    unsafe { kmalloc::free_virtual(memory as usize) }
}

/// `rust_slab_malloc_node()`.
///
/// # Safety
///
/// As for [`callers::heap_of`].
#[no_mangle]
unsafe extern "C" fn heap_malloc(size: usize, gfp: Gfp, node: c_int, caller: usize) -> *mut c_void {
    // SAFETY: The call that returns to `caller` outlasts this one.
    let heap = unsafe { callers::heap_of(caller) };
    to_c(malloc(heap, size, gfp, node, caller))
}

#[inline(never)]
fn malloc(
    heap: Option<&ModuleHeap>,
    size: usize,
    gfp: Gfp,
    node: i32,
    caller: usize,
) -> Option<Object> {
    match heap {
        Some(heap) => heap.malloc(size, gfp, node, caller),
        None => heap::malloc(size, gfp, node),
    }
}

/// `rust_slab_realloc_node()`.
///
/// # Safety
///
/// As for [`callers::heap_of`] and [`Pointer::new`].
#[no_mangle]
unsafe extern "C" fn heap_realloc(
    memory: *mut c_void,
    size: usize,
    gfp: Gfp,
    node: c_int,
    caller: usize,
) -> *mut c_void {
    let wanted = Wanted {
        align: natural_alignment(size),
        ..Wanted::contiguous(size, gfp, node)
    };
    // SAFETY: The call that returns to `caller` outlasts this one. The client owns the memory, and
    // gives it up unless this fails. `malloc` gives that many bytes.
    to_c(unsafe {
        let (heap, pointer) = (callers::heap_of(caller), Pointer::new(memory as usize));
        heap::realloc_with(pointer, wanted, || malloc(heap, size, gfp, node, caller))
    })
}

/// `rust_slab_free()`, with a fast path for the memory of a module's heap.
///
/// # Safety
///
/// As for [`Pointer::new`].
#[no_mangle]
unsafe extern "C" fn rust_slab_heap_free(memory: *const c_void) {
    // SAFETY: The client owns the memory until the next statement.
    unsafe { expect_no_held_lock(memory) };
    // SAFETY: The client owns the memory, and gives it up with this call.
    let pointer = unsafe { Pointer::new(memory as usize) };
    let declined = match Page::around(pointer.address()) {
        Some(page) => free_fast(page, pointer),
        None => Err(pointer),
    };
    if let Err(pointer) = declined {
        heap::free_slow(pointer);
    }
}
