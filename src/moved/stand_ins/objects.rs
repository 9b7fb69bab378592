// SPDX-License-Identifier: GPL-2.0

//! Allocating from and freeing to the `kmem_cache` of a moved module, which may be SLUB's alone.

use crate::{
    account::Account,
    cache::{Cache, Route},
    malloc::{self, expect_no_held_lock, find_object},
    moved::{charges, twins},
    slab::{Object, Pointer, Pointers},
    sys::{context, gfp::Gfp, numa::ANY_NODE, page::Page, slub_client::Handle, stack},
};
use core::{iter, ptr, slice};
use kernel::{bindings::list_lru, prelude::*};

fn account_of(cache: &Cache) -> Option<&Account> {
    cache.tracker().map(|tracker| &*tracker.account)
}

/// Who serves one allocation from a `kmem_cache`.
enum Server<'a> {
    Route(&'a Route),
    /// Our cache, to which there is no route for lack of memory.
    Cache(&'a Cache),
    Slub,
}

/// Finds the server, and adds the call site's route if it has none.
///
/// # Safety
///
/// As for [`twins::of_handle`].
#[inline(always)]
unsafe fn server_of<'a>(handle: Handle, gfp: Gfp, caller: usize) -> Server<'a> {
    // SAFETY: Only destroying the cache removes the routes of its handle.
    let known = unsafe { Route::find(handle.address(), caller) };
    let (server, cache, accounting, is_left) = match known {
        Some(route) => (Server::Route(route), route.cache(), route.accounting, false),
        None => {
            // SAFETY: The requirement is the same.
            let Some(twin) = (unsafe { twins::of_handle(handle) }) else {
                return Server::Slub;
            };
            // A tracer's trampoline never gets a route, so it always comes this far.
            let route = twin.add_route(stack::untraced(caller), gfp);
            let server = route.map_or(Server::Cache(twin.cache()), Server::Route);
            (
                server,
                twin.cache(),
                twin.accounting,
                twin.is_left_to_slub(),
            )
        }
    };
    let is_slubs = (is_left && context::may_lock())
        || ((gfp | accounting).any(Gfp::ACCOUNT) && charges::must_charge(account_of(cache)));
    if !is_slubs {
        return server;
    }
    if let Some(tracker) = cache.tracker() {
        tracker.account.left_to_slub.add();
    }
    Server::Slub
}

/// `kmem_cache_alloc()`.
///
/// # Safety
///
/// As for that function.
#[no_mangle]
unsafe extern "C" fn moved_cache_alloc(handle: Handle, gfp: Gfp, caller: usize) -> *mut c_void {
    // SAFETY: The client keeps the cache during the call.
    match unsafe { Route::find(handle.address(), caller) } {
        Some(route) if !(gfp | route.accounting).any(Gfp::ACCOUNT) => {
            Object::to_c(route.alloc(gfp, ANY_NODE, 0))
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
    // Our objects belong to no cgroup, so they go on the one list that `lru` always has.
    let uncharged = gfp.without(Gfp::ACCOUNT);
    // SAFETY: The client keeps the cache during the call.
    match unsafe { server_of(handle, gfp, caller) } {
        Server::Route(route) => Object::to_c(route.alloc(uncharged, node, 0)),
        Server::Cache(cache) => Object::to_c(cache.alloc_for_slow(caller, uncharged, node, 0)),
        // SAFETY: The arguments are the client's own.
        Server::Slub => unsafe { handle.alloc(gfp, node, lru) },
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
    // SAFETY: The array has room for `count` pointers. An `Object` is laid out as a pointer, and the
    // slice's elements may be uninitialised.
    let room = || unsafe { slice::from_raw_parts_mut(objects.cast(), count) };
    let uncharged = gfp.without(Gfp::ACCOUNT);
    // SAFETY: The client keeps the cache during the call.
    let filled = match unsafe { server_of(handle, gfp, caller) } {
        Server::Route(route) if count > 0 => route.alloc_bulk(uncharged, room()),
        Server::Cache(cache) if count > 0 => cache.alloc_bulk_for(caller, uncharged, room()),
        // SAFETY: The arguments are the client's own.
        _ => return unsafe { handle.alloc_bulk(gfp, count, objects) },
    };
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
/// As for [`twins::of_handle`] and [`Pointer::new`], and as for that function if `object` is SLUB's.
#[no_mangle]
unsafe extern "C" fn rust_slab_moved_kmem_cache_free(handle: Handle, object: *mut c_void) {
    // SAFETY: The client owns the object, and gives it up with this call.
    let object = unsafe { Pointer::new(object as usize) };
    // SAFETY: The requirements are the same.
    let slow = move |object| unsafe { free_slowly(handle, object) };
    // SAFETY: The client keeps the cache during the call.
    let Some(route) = (unsafe { twins::route_for_frees(handle) }) else {
        return slow(object);
    };
    match Page::around(object.address()) {
        Some(page) => route.free(page, expect_no_held_lock(object), slow),
        None => slow(object),
    }
}

/// # Safety
///
/// As for [`rust_slab_moved_kmem_cache_free`].
#[cold]
#[inline(never)]
unsafe fn free_slowly(handle: Handle, object: Pointer) {
    let address = object.address();
    if handle.address() != 0 && Page::around_any(address).is_some_and(Page::is_slubs) {
        // SAFETY: The object is SLUB's, so it is a live one of that cache, which the client gives up.
        return unsafe { handle.free(address as *mut c_void) };
    }
    let object = expect_no_held_lock(object);
    // SAFETY: The client keeps the cache during the call.
    if let Some(route) = unsafe { twins::route_for_frees(handle) } {
        return route.cache().free_slow(object);
    }
    // A cache with a late charge has no route, so each of its frees comes this way.
    charges::uncharge(address);
    // SAFETY: The client keeps the cache during the call.
    match unsafe { twins::of_handle(handle) } {
        Some(twin) => {
            twin.add_route_for_frees();
            twin.cache().free_any(object)
        }
        None => malloc::free_slow(object),
    }
}

/// `kmem_cache_free_bulk()` for a moved cache, any of whose objects may be the twin's. Says whether
/// it is a moved cache, and otherwise does nothing.
///
/// # Safety
///
/// `objects` has `count` entries, each of which is fit for [`rust_slab_moved_kmem_cache_free`].
#[no_mangle]
unsafe extern "C" fn moved_cache_free_bulk(
    handle: Handle,
    count: usize,
    objects: *mut *mut c_void,
) -> bool {
    // SAFETY: The client keeps the cache during the call.
    let route = unsafe { twins::route_for_frees(handle) };
    if route.is_none() && !twins::contains(handle) {
        return false;
    }
    // SAFETY: The array has that many entries, and the client gives up each object.
    let mut pointers = unsafe {
        Pointers::new(match count {
            0 => &[],
            _ => slice::from_raw_parts(objects.cast(), count),
        })
    };
    // SAFETY: The requirements are the same.
    let free = |object: Pointer| unsafe {
        rust_slab_moved_kmem_cache_free(handle, object.address() as *mut c_void)
    };
    match route {
        Some(route) => route.cache().free_bulk_any(pointers, free),
        None => iter::from_fn(|| pointers.pop()).for_each(free),
    }
    true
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
