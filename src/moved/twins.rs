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
    cache::{registry, Cache},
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
    sync::atomic::{AtomicBool, AtomicPtr, AtomicU32, AtomicUsize, Ordering::*},
};
use kernel::{prelude::*, sync::Arc};

/// Our cache behind a handle, and what decides whether it serves an allocation.
#[derive(Clone, Copy)]
pub(super) struct Route<'a> {
    pub(super) cache: &'a Cache,
    /// `__GFP_ACCOUNT` for a cache with `SLAB_ACCOUNT`.
    pub(super) accounting: Gfp,
    /// Whether the twin is to serve every allocation.
    pub(super) is_left_to_slub: bool,
}

/// One moved cache.
///
/// # Invariants
///
/// `cache` is destroyed only after this has left the tables.
pub(super) struct Twin {
    handle: usize,
    cache: NonNull<Cache>,
    accounting: Gfp,
    is_left_to_slub: AtomicBool,
    /// The part of an object that may be copied to and from user space.
    pub(super) usercopy: Range<usize>,
    shortcut: Option<usize>,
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
    // The null handle must not match the unused place at which it would start to search.
    claim_shortcut(0);
    let twins = Twins {
        by_handle: Map::new()?,
        by_cache: Map::new()?,
    };
    Ok(TWINS.install(KBox::new(twins, GFP_KERNEL)?, loading))
}

const SHORTCUT_BITS: u32 = 10;
const SHORTCUTS: usize = 1 << SHORTCUT_BITS;

/// A twin's shortcut lies in one of this many places. If all are taken, it has none.
const PROBES: usize = 4;

const UNUSED: usize = 0;

/// Keeps a place taken, and matches no handle.
const CLOSED: usize = usize::MAX;

/// Copies of the routes, in one static so that the fast path needs one base address.
struct Shortcuts {
    handles: [AtomicUsize; SHORTCUTS],
    caches: [AtomicPtr<Cache>; SHORTCUTS],
    accounting: [AtomicU32; SHORTCUTS],
}

static TABLE: Shortcuts = Shortcuts {
    handles: [const { AtomicUsize::new(UNUSED) }; SHORTCUTS],
    caches: [const { AtomicPtr::new(ptr::null_mut()) }; SHORTCUTS],
    accounting: [const { AtomicU32::new(0) }; SHORTCUTS],
};

#[inline(always)]
fn first_place(handle: usize) -> usize {
    ((handle as u32).wrapping_mul(0x61c8_8647) >> (u32::BITS - SHORTCUT_BITS)) as usize
}

fn places(handle: usize) -> impl Iterator<Item = usize> {
    (0..PROBES).map(move |probe| (first_place(handle) + probe) % SHORTCUTS)
}

/// Takes an unused place for `handle`, and leaves it closed.
fn claim_shortcut(handle: usize) -> Option<usize> {
    let claim = |it: &AtomicUsize| {
        it.compare_exchange(UNUSED, CLOSED, Acquire, Relaxed)
            .is_ok()
    };
    places(handle).find(|&place| TABLE.handles.get(place).is_some_and(claim))
}

/// # Safety
///
/// As for [`route`], and `handle` is not null unless `place` is its first.
#[inline(always)]
unsafe fn shortcut_at<'a>(place: usize, handle: Handle) -> Option<Route<'a>> {
    if TABLE.handles.get(place)?.load(Acquire) != handle.address() {
        return None;
    }
    // SAFETY: The place is in use, and its cache was stored before its handle. The caller keeps it.
    let cache = unsafe { NonNull::new_unchecked(TABLE.caches.get(place)?.load(Relaxed)).as_ref() };
    Some(Route {
        cache,
        accounting: Gfp::from_bits(TABLE.accounting.get(place)?.load(Relaxed)),
        is_left_to_slub: false,
    })
}

/// [`route`], if that is quick to find and is not left to SLUB.
///
/// # Safety
///
/// As for `route`.
#[inline(always)]
pub(super) unsafe fn likely_route<'a>(handle: Handle) -> Option<Route<'a>> {
    // SAFETY: The requirement is the same, and this is the first place.
    unsafe { shortcut_at(first_place(handle.address()), handle) }
}

/// Our cache behind `handle`. There is none for a cache that is SLUB's alone.
///
/// # Safety
///
/// The client does not destroy that cache during `'a`.
pub(super) unsafe fn route<'a>(handle: Handle) -> Option<Route<'a>> {
    if handle.address() == 0 {
        return None;
    }
    // SAFETY: The requirement is the same, and the handle is not null.
    let shortcut = places(handle.address()).find_map(|place| unsafe { shortcut_at(place, handle) });
    shortcut.or_else(|| {
        // SAFETY: Only destroying the cache removes its twin.
        let twin = unsafe { TWINS.get()?.by_handle.peek(key_of(handle.address()))? };
        Some(Route {
            // SAFETY: By the invariant the cache outlives its twin.
            cache: unsafe { twin.cache.as_ref() },
            accounting: twin.accounting,
            is_left_to_slub: twin.is_left_to_slub.load(Relaxed),
        })
    })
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
        usercopy,
        shortcut: claim_shortcut(handle.address()),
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
    twin.open_shortcut();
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
    twin.set_shortcut_handle(CLOSED);
    // SAFETY: By the invariant the cache has not been destroyed yet.
    let cache_id = unsafe { twin.cache.as_ref() }.geometry().id;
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
    /// Has the twin serve all later allocations. Our objects can still be freed.
    pub(super) fn leave_to_slub(&self) {
        self.is_left_to_slub.store(true, Relaxed);
        // The place stays taken, because a call that has just matched it is about to read its cache.
        self.set_shortcut_handle(CLOSED);
    }

    fn open_shortcut(&self) {
        let Some(place) = self.shortcut else {
            return;
        };
        if let Some((cache, accounting)) = TABLE.caches.get(place).zip(TABLE.accounting.get(place))
        {
            cache.store(self.cache.as_ptr(), Relaxed);
            accounting.store(self.accounting.bits(), Relaxed);
            self.set_shortcut_handle(self.handle);
        }
    }

    fn set_shortcut_handle(&self, handle: usize) {
        if let Some(place) = self.shortcut.and_then(|place| TABLE.handles.get(place)) {
            place.store(handle, Release);
        }
    }
}

impl Drop for Twin {
    fn drop(&mut self) {
        self.set_shortcut_handle(UNUSED);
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
