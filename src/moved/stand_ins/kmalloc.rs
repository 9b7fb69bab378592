// SPDX-License-Identifier: GPL-2.0

//! `kmalloc()`, `kvmalloc()` and their `realloc` forms.

use crate::{
    cache::Route,
    malloc,
    moved::{callers, charges, ModuleHeap, Scope},
    policy::classes,
    slab::{Object, Pointer},
    sys::{
        gfp::Gfp,
        kmalloc::{self, Wanted},
        numa::ANY_NODE,
    },
};
use kernel::prelude::*;

/// The heap that serves the `kmalloc` calls of `caller`.
///
/// # Safety
///
/// As for [`callers::heap_of`].
unsafe fn kmalloc_heap<'a>(caller: &mut usize) -> Option<&'a ModuleHeap> {
    // SAFETY: The requirement is the same.
    unsafe { callers::heap_of(caller) }.filter(|heap| heap.scope == Scope::Kmalloc)
}

/// `kmalloc` or `kvmalloc`, from `heap` if it can serve this.
#[inline(always)]
fn alloc(heap: Option<&ModuleHeap>, mut wanted: Wanted, caller: usize) -> Option<Object> {
    let Some(heap) = heap else {
        return Object::from_kernel(wanted);
    };
    // Only SLUB can charge a single object to a cgroup. The page allocator charges larger blocks.
    if wanted.gfp.any(Gfp::ACCOUNT) && classes::class_of(wanted.size).is_some() {
        if charges::must_charge(Some(&heap.account)) {
            heap.account.left_to_slub.add();
            return Object::from_kernel(wanted);
        }
        wanted.gfp = wanted.gfp.without(Gfp::ACCOUNT);
    }
    if wanted.may_be_virtual {
        heap.alloc(wanted, caller)
    } else {
        heap.malloc(wanted.size, wanted.gfp, wanted.node, caller)
    }
}

/// The flags with which an allocation takes no route.
fn is_unusual(gfp: Gfp) -> bool {
    gfp.any(Gfp::ACCOUNT | Gfp::DMA | Gfp::RECLAIMABLE)
}

/// `kmalloc_node`. All sizes with the same `detail` are of one class.
///
/// # Safety
///
/// As for [`callers::heap_of`].
#[inline(always)]
unsafe fn by_route(caller: usize, gfp: Gfp, size: usize, node: i32, detail: usize) -> *mut c_void {
    // SAFETY: The call that returns to `caller` outlasts this one, and so does its code.
    match unsafe { Route::find(caller, detail) } {
        Some(route) if !is_unusual(gfp) => Object::to_c(route.alloc(gfp, node, size)),
        // SAFETY: The requirement is the same.
        _ => unsafe { without_route(caller, gfp, size, node, detail) },
    }
}

/// The rest of [`by_route`], which adds the route if there can be one.
///
/// # Safety
///
/// As for [`callers::heap_of`].
#[cold]
#[inline(never)]
unsafe extern "C" fn without_route(
    mut caller: usize,
    gfp: Gfp,
    size: usize,
    node: i32,
    detail: usize,
) -> *mut c_void {
    // SAFETY: The call that returns to `caller` outlasts this one.
    let heap = unsafe { kmalloc_heap(&mut caller) };
    // Init code gets no route, since it may still be running when its addresses are given up.
    let lasting = heap.filter(|heap| !is_unusual(gfp) && heap.text.contains(&caller));
    // SAFETY: The module's `Code` removes the route, and its classes are destroyed after that.
    let add = |cache| unsafe { Route::add((caller, detail), cache, caller, gfp, Gfp::NONE) };
    let class = lasting.and_then(|heap| heap.classes.get_or_ask(classes::class_of(size)?, gfp));
    Object::to_c(match class.and_then(add) {
        Some(route) => route.alloc(gfp, node, size),
        None => alloc(heap, Wanted::contiguous(size, gfp, node), caller),
    })
}

/// [`by_route`] for a call site whose size varies. It has a route for each class.
///
/// # Safety
///
/// As for [`callers::heap_of`].
#[inline(always)]
unsafe fn by_class(caller: usize, gfp: Gfp, size: usize, node: i32) -> *mut c_void {
    // SAFETY: The requirement is the same. No size with a class is the inverse of an index, nor is 0.
    unsafe {
        match classes::class_of(size) {
            Some(class) => by_route(caller, gfp, size, node, !class),
            None => without_route(caller, gfp, size, node, 0),
        }
    }
}

/// `kmalloc` of a size that the compiler knew. The arguments of these functions are in the order that
/// spares the most common stand-in a move.
///
/// # Safety
///
/// As for [`callers::heap_of`].
#[no_mangle]
unsafe extern "C" fn moved_kmalloc_fixed(caller: usize, gfp: Gfp, size: usize) -> *mut c_void {
    // SAFETY: The requirement is the same.
    unsafe { by_route(caller, gfp, size, ANY_NODE, size) }
}

/// `kmalloc`.
///
/// # Safety
///
/// As for [`callers::heap_of`].
#[no_mangle]
unsafe extern "C" fn moved_kmalloc(caller: usize, gfp: Gfp, size: usize) -> *mut c_void {
    // SAFETY: The requirement is the same.
    unsafe { by_class(caller, gfp, size, ANY_NODE) }
}

/// `kmalloc_node`.
///
/// # Safety
///
/// As for [`callers::heap_of`].
#[no_mangle]
unsafe extern "C" fn moved_kmalloc_node(
    caller: usize,
    gfp: Gfp,
    size: usize,
    node: c_int,
) -> *mut c_void {
    // SAFETY: The requirement is the same.
    unsafe { by_class(caller, gfp, size, node) }
}

/// `krealloc` or `kvrealloc`; and so `kvmalloc`, if `memory` is null.
///
/// If the caller has no heap that serves `kmalloc`, memory of ours that has to move goes to SLUB.
///
/// # Safety
///
/// As for [`callers::heap_of`] and [`Pointer::new`], and as for the kernel's function if `memory`
/// is the kernel's.
#[no_mangle]
unsafe extern "C" fn moved_krealloc(
    memory: *const c_void,
    size: usize,
    align: usize,
    gfp: Gfp,
    node: c_int,
    may_be_virtual: bool,
    mut caller: usize,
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
    let (heap, pointer) = unsafe { (kmalloc_heap(&mut caller), Pointer::new(memory as usize)) };
    let address = pointer.address();
    if pointer.is_nothing() || malloc::owns(address) {
        // The old memory is freed after this, unless it fails.
        let replace = || alloc(heap, wanted, caller).inspect(|_| charges::uncharge(address));
        // SAFETY: `alloc` gives that many bytes.
        return Object::to_c(unsafe { malloc::realloc_with(pointer, wanted, replace) });
    }
    // SAFETY: The memory is the kernel's, and the result is the client's.
    let resize = || unsafe { Pointer::new(kmalloc::realloc(address, wanted)) }.into_object();
    Object::to_c(match heap {
        Some(heap) if size > 0 && kmalloc::is_virtual(address) => {
            heap.resize_area(address, wanted, caller, resize)
        }
        _ => resize(),
    })
}
