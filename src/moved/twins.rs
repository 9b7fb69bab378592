// SPDX-License-Identifier: GPL-2.0

//! Finds a moved cache from the handle that its module has, and the other way round.
//!
//! Each moved cache has a *twin*: an unmerged cache of SLUB's with the same properties. The module's
//! handle points to the twin, so code that was not moved can use it too. Each object is freed to the
//! cache that it came from.
//!
//! Look-ups take no lock, and work in any context. Their results last until the client destroys that
//! cache. Only that client adds or removes its twin, so changes need no lock either.

use crate::{
    account::Account,
    cache::{registry, Cache, Route},
    sys::{
        gfp::Gfp,
        global::{Global, Installed, Loading},
        map::Map,
        slub_client::Handle,
        table::Reference,
    },
};
use core::{
    ops::Range,
    ptr::{self, NonNull},
    sync::atomic::{AtomicBool, Ordering::*},
};
use kernel::{prelude::*, sync::Arc};

/// One moved cache.
///
/// # Invariants
///
/// `cache` is destroyed only after this has left the tables.
pub(super) struct Twin {
    handle: usize,
    cache: NonNull<Cache>,
    /// `__GFP_ACCOUNT` for a cache with `SLAB_ACCOUNT`.
    pub(super) accounting: Gfp,
    is_left_to_slub: AtomicBool,
    has_closed_routes: AtomicBool,
    /// The part of an object that may be copied to and from user space.
    pub(super) usercopy: Range<usize>,
}

// SAFETY: A cache is `Sync`, and the pointer is only read.
unsafe impl Send for Twin {}
// SAFETY: As above.
unsafe impl Sync for Twin {}

/// The twins by the address of their handle in words, and by the id of their cache.
pub(super) struct Twins {
    by_handle: Map<Arc<Twin>>,
    by_cache: Map<Arc<Twin>>,
}

static TWINS: Global<Twins> = Global::new();

/// The twins of caches that are never destroyed stay with SLUB when the result is dropped. May sleep.
pub(super) fn install(loading: &Loading) -> Result<Installed<KBox<Twins>>> {
    let twins = Twins {
        by_handle: Map::new()?,
        by_cache: Map::new()?,
    };
    Ok(TWINS.install(KBox::new(twins, GFP_KERNEL)?, loading))
}

/// The detail of the route that frees take. It is no return address.
const FOR_FREES: usize = 0;

/// The route for a free to the cache with this handle, if it is a moved one and is not left to SLUB.
/// It may be missed.
///
/// # Safety
///
/// As for [`of_handle`].
#[inline(always)]
pub(super) unsafe fn route_for_frees<'a>(handle: Handle) -> Option<&'a Route> {
    // SAFETY: Only destroying the cache removes the routes of its handle.
    unsafe { Route::find(handle.address(), FOR_FREES) }
}

/// The twin with this handle. There is none for a cache that is SLUB's alone.
///
/// # Safety
///
/// The client does not destroy that cache during `'a`.
pub(super) unsafe fn of_handle<'a>(handle: Handle) -> Option<&'a Twin> {
    // SAFETY: Only destroying the cache removes its twin.
    let twin = unsafe { TWINS.get()?.by_handle.peek(key_of(handle.address()))? };
    Some(twin)
}

/// Whether `handle` is that of a moved cache.
pub(super) fn contains(handle: Handle) -> bool {
    let key = key_of(handle.address());
    TWINS.get().is_some_and(|it| it.by_handle.contains(key))
}

/// The twin of `cache`, if it is a moved one.
pub(super) fn of_cache(cache: &Cache) -> Option<&Twin> {
    // SAFETY: An entry that leaves the map is dropped only after its cache has been destroyed, which
    // the borrow rules out.
    let twin = unsafe { TWINS.get()?.by_cache.peek(cache.geometry().id as usize)? };
    Some(twin)
}

fn key_of(handle: usize) -> usize {
    handle / size_of::<usize>()
}

/// Makes `handle` the twin of `cache`. May sleep.
///
/// # Safety
///
/// If this succeeds, `cache` is destroyed only through the result of [`remove`].
pub(super) unsafe fn add(
    handle: Handle,
    cache: &Cache,
    accounting: Gfp,
    usercopy: Range<usize>,
) -> Result {
    let twins = TWINS.get().ok_or(ENODEV)?;
    // Without the hooks, unmoved code may have destroyed a twin that had this address.
    if let Some(stale) = remove(handle) {
        stale.destroy_cache();
    }
    let twin = Twin {
        handle: handle.address(),
        cache: cache.into(),
        accounting,
        is_left_to_slub: AtomicBool::new(false),
        has_closed_routes: AtomicBool::new(false),
        usercopy,
    };
    let twin = Arc::new(twin, GFP_KERNEL)?;
    let entry = || KBox::new(twin.clone(), GFP_KERNEL);
    let (by_handle, by_cache) = (entry()?, entry()?);
    let (key, id) = (key_of(twin.handle), cache.geometry().id as usize);
    twins
        .by_handle
        .insert(key, by_handle, Gfp::KERNEL)
        .map_err(|_| ENOMEM)?;
    if twins.by_cache.insert(id, by_cache, Gfp::KERNEL).is_err() {
        twins.by_handle.remove(key);
        return Err(ENOMEM);
    }
    Ok(())
}

/// A twin that has left the tables, where a look-up by its cache may still be reading it.
#[must_use]
pub(super) struct Removed {
    cache_id: u32,
    _entry: Option<KBox<Arc<Twin>>>,
}

/// Takes the twin with this handle out of the tables, if it is one. May sleep.
pub(super) fn remove(handle: Handle) -> Option<Removed> {
    let twins = TWINS.get()?;
    let twin = twins.by_handle.remove(key_of(handle.address()))?;
    Route::remove(|owner| owner == twin.handle);
    let cache_id = twin.cache().geometry().id;
    Some(Removed {
        cache_id,
        _entry: twins.by_cache.remove(cache_id as usize),
    })
}

impl Removed {
    /// Destroys our half of the moved cache. That waits for all who have a reference to it.
    pub(super) fn destroy_cache(self) {
        if let Some(cache) = Reference::<Cache>::to(self.cache_id) {
            // It logs any leak, and `kmem_cache_destroy()` returns no error.
            let _ = registry::destroy(cache);
        }
    }
}

impl Twin {
    /// Has the twin serve all later allocations. Our objects can still be freed, but by no fast path,
    /// since they may have late charges.
    pub(super) fn leave_to_slub(&self) {
        self.cache().end_quick_frees();
        self.is_left_to_slub.store(true, Relaxed);
        // A task that comes second must not go on while the first has yet to close the routes.
        if !self.has_closed_routes.load(Acquire) {
            Route::close(self.handle);
            self.has_closed_routes.store(true, Release);
        }
    }

    /// Whether the twin is to serve every allocation.
    pub(super) fn is_left_to_slub(&self) -> bool {
        self.is_left_to_slub.load(Relaxed)
    }

    /// Our half of the moved cache.
    pub(super) fn cache(&self) -> &Cache {
        // SAFETY: By the invariant the cache outlives its twin.
        unsafe { self.cache.as_ref() }
    }

    /// Adds the route from the real return address `caller`, unless the cache is left to SLUB. `gfp` is
    /// that of the caller's allocation.
    pub(super) fn add_route(&self, caller: usize, gfp: Gfp) -> Option<&Route> {
        if self.is_left_to_slub() {
            return None;
        }
        let key = (self.handle, caller);
        // SAFETY: `remove` takes the handle's routes away, and by the invariant the cache goes later.
        let route = unsafe { Route::add(key, self.cache(), caller, gfp, self.accounting) };
        // The table's lock orders the two: either this sees the flag, or its writer sees the route.
        if self.is_left_to_slub() {
            Route::close(self.handle);
        }
        route
    }

    /// Adds the route that [`route_for_frees`] finds.
    pub(super) fn add_route_for_frees(&self) {
        self.add_route(FOR_FREES, Gfp::NONE);
    }
}

/// For a module that has gone without destroying its caches: others may still have their handles,
/// and must not get objects of a heap that is about to end. May sleep.
pub(super) fn leave_caches_to_slub(account: &Account) {
    for cache in Reference::<Cache>::all() {
        let is_its = cache
            .tracker()
            .is_some_and(|it| ptr::eq(&*it.account, account));
        if let Some(twin) = of_cache(&cache).filter(|_| is_its) {
            twin.leave_to_slub();
        }
    }
}
