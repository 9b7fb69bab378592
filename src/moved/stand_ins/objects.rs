// SPDX-License-Identifier: GPL-2.0

//! Allocating from and freeing to the `kmem_cache` of a moved module, which may be SLUB's alone.

use crate::{
    account::Account,
    cache::Cache,
    malloc::{self, expect_no_held_lock, find_object},
    moved::{charges, twins},
    slab::{Object, Pointer},
    sys::{context, gfp::Gfp, numa::ANY_NODE, page::Page, slub_client::Handle},
};
use core::{ptr, slice};
use kernel::{bindings::list_lru, prelude::*};

fn account_of(cache: &Cache) -> Option<&Account> {
    cache.tracker().map(|tracker| &*tracker.account)
}

/// Our cache behind `handle`, if it is to serve this allocation.
///
/// # Safety
///
/// As for [`twins::route`].
unsafe fn server_of<'a>(handle: Handle, gfp: Gfp) -> Option<&'a Cache> {
    // SAFETY: The requirement is the same.
    let route = unsafe { twins::route(handle) }?;
    let is_slubs = (route.is_left_to_slub && context::may_lock())
        || ((gfp | route.accounting).any(Gfp::ACCOUNT)
            && charges::must_charge(account_of(route.cache)));
    if let (true, Some(tracker)) = (is_slubs, route.cache.tracker()) {
        tracker.account.left_to_slub.add();
    }
    (!is_slubs).then_some(route.cache)
}

/// `kmem_cache_alloc()`.
///
/// # Safety
///
/// As for that function.
#[no_mangle]
unsafe extern "C" fn moved_cache_alloc(handle: Handle, gfp: Gfp, caller: usize) -> *mut c_void {
    // SAFETY: The client keeps the cache during the call.
    match unsafe { twins::likely_route(handle) } {
        Some(route) if !(gfp | route.accounting).any(Gfp::ACCOUNT) => {
            Object::to_c(route.cache.alloc_for(caller, gfp, ANY_NODE, 0))
        }
        // SAFETY: The requirements are the same.
        _ => unsafe { moved_cache_alloc_any(handle, gfp, caller, ANY_NODE, ptr::null_mut()) },
    }
}

/// `kmem_cache_alloc_node()` or `kmem_cache_alloc_lru()`, and all that [`moved_cache_alloc`] declines.
///
/// # Safety
///
/// As for those functions. `lru` is null for the first.
#[no_mangle]
#[inline(never)]
unsafe extern "C" fn moved_cache_alloc_any(
    handle: Handle,
    gfp: Gfp,
    caller: usize,
    node: c_int,
    lru: *mut list_lru,
) -> *mut c_void {
    // SAFETY: The client keeps the cache during the call.
    match unsafe { server_of(handle, gfp) } {
        // Our objects belong to no cgroup, so they go on the one list that `lru` always has.
        Some(cache) => Object::to_c(cache.alloc_for(caller, gfp.without(Gfp::ACCOUNT), node, 0)),
        // SAFETY: The arguments are the client's own.
        None => unsafe { handle.alloc(gfp, node, lru) },
    }
}

/// `kmem_cache_alloc_bulk()`. Says whether it succeeded.
///
/// # Safety
///
/// As for that function.
#[no_mangle]
unsafe extern "C" fn moved_cache_alloc_bulk(
    handle: Handle,
    gfp: Gfp,
    count: usize,
    objects: *mut *mut c_void,
    caller: usize,
) -> bool {
    // SAFETY: The client keeps the cache during the call.
    let Some(cache) = (unsafe { server_of(handle, gfp) }).filter(|_| count > 0) else {
        // SAFETY: The arguments are the client's own.
        return unsafe { handle.alloc_bulk(gfp, count, objects) };
    };
    // SAFETY: The array has room for `count` pointers. An `Object` is laid out as a pointer, and the
    // slice's elements may be uninitialised.
    let room = unsafe { slice::from_raw_parts_mut(objects.cast(), count) };
    let filled = cache.alloc_bulk_for(caller, gfp.without(Gfp::ACCOUNT), room);
    if filled < count {
        // SAFETY: These are the objects that were just allocated.
        unsafe { moved_cache_free_bulk(handle, filled, objects) };
    }
    filled == count
}

/// `kmem_cache_free()`.
///
/// # Safety
///
/// As for [`twins::route`] and [`Pointer::new`], and as for that function if `object` is SLUB's.
#[no_mangle]
unsafe extern "C" fn moved_cache_free(handle: Handle, object: *mut c_void) {
    // SAFETY: The client keeps the cache during the call.
    let route = unsafe { twins::likely_route(handle) };
    match (route, Page::around(object as usize)) {
        (Some(route), Some(page)) if !page.is_slubs() => {
            // SAFETY: The client owns the object, and gives it up with this call.
            let object = expect_no_held_lock(unsafe { Pointer::new(object as usize) });
            if let Err(declined) = route.cache.free_any_fast(page, object) {
                route.cache.free_slow(declined);
            }
        }
        // SAFETY: The requirements are the same.
        _ => unsafe { free_slowly(handle, object) },
    }
}

/// # Safety
///
/// As for [`moved_cache_free`].
#[inline(never)]
unsafe extern "C" fn free_slowly(handle: Handle, object: *mut c_void) {
    if handle.address() != 0 && Page::around_any(object as usize).is_some_and(Page::is_slubs) {
        // SAFETY: The object is SLUB's, so it is a live one of that cache, which the client gives up.
        return unsafe { handle.free(object) };
    }
    // A cache with a late charge has no shortcut, so each of its frees comes this way.
    charges::uncharge(object as usize);
    // SAFETY: The client owns the object, and gives it up with this call.
    let object = expect_no_held_lock(unsafe { Pointer::new(object as usize) });
    // SAFETY: The client keeps the cache during the call.
    match unsafe { twins::route(handle) } {
        Some(route) => route.cache.free_any(object),
        None => malloc::free_slow(object),
    }
}

/// `kmem_cache_free_bulk()` for a moved cache, any of whose objects may be the twin's.
///
/// # Safety
///
/// `objects` has `count` entries, each of which is fit for [`moved_cache_free`].
#[no_mangle]
unsafe extern "C" fn moved_cache_free_bulk(
    handle: Handle,
    count: usize,
    objects: *mut *mut c_void,
) {
    for index in 0..count {
        // SAFETY: The index lies in the array, and the client gives up each object.
        unsafe { moved_cache_free(handle, *objects.add(index)) }
    }
}

/// `kmem_cache_charge()` for memory of ours.
///
/// # Safety
///
/// As for [`Pointer::new`].
#[no_mangle]
unsafe extern "C" fn moved_charge(object: *mut c_void, gfp: Gfp) -> bool {
    // SAFETY: The client holds the object during the call, and nothing is freed through the pointer.
    let pointer = || unsafe { Pointer::new(object as usize) };
    let cache = find_object(pointer()).map(|(cache, _)| cache);
    if !charges::must_charge(cache.and_then(account_of)) {
        return true;
    }
    if let Some(cache) = cache {
        // SLUB does not charge the objects of its size classes either.
        let Some(twin) = twins::of_cache(cache) else {
            return true;
        };
        // SLUB can charge the later objects exactly.
        twin.leave_to_slub();
    }
    charges::charge(object as usize, malloc::usable_size(pointer()), gfp)
}

/// The check of hardened usercopy: whether `length` bytes at `address` may be copied. Logs why not.
///
/// A moved cache allows its usercopy region, and any other the whole object.
///
/// # Safety
///
/// As for [`Pointer::new`].
#[no_mangle]
unsafe extern "C" fn moved_may_copy(address: *const c_void, length: usize, to_user: bool) -> bool {
    // SAFETY: The client holds the object, so its slab stays. Nothing is freed through the pointer.
    let Some((cache, offset)) = find_object(unsafe { Pointer::new(address as usize) }) else {
        return true;
    };
    let allowed = twins::of_cache(cache).map_or(0..cache.geometry().layout.size, |twin| {
        twin.usercopy.clone()
    });
    let start = usize::try_from(offset).ok();
    let end = start
        .filter(|&it| it >= allowed.start)
        .and_then(|it| it.checked_add(length));
    if length == 0 || end.is_some_and(|end| end <= allowed.end) {
        return true;
    }
    let way = if to_user { "from" } else { "to" };
    pr_emerg!(
        "{}: usercopy of {length} bytes {way} offset {offset} is out of bounds\n",
        cache.name().as_str()
    );
    false
}
