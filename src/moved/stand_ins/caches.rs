// SPDX-License-Identifier: GPL-2.0

//! Making, shrinking and destroying moved caches. May sleep, unless noted.

use crate::{
    cache::{self, registry, Cache, Spec},
    moved::{callers, twins, ModuleHeap},
    policy::{flags::Flags, name::Name, slub_alignment::SlubLayout},
    slab::Callbacks,
    sys::{
        gfp::Gfp,
        page::{self, MACHINE},
        slub_client::{CacheRequest, Handle},
        table::Reference,
    },
};
use kernel::{prelude::*, str::CString};

/// `kmem_cache_create()`.
///
/// # Safety
///
/// As for [`callers::heap_of`]. The constructor may be called until the cache is destroyed.
#[no_mangle]
unsafe extern "C" fn moved_cache_create(request: &CacheRequest, mut caller: usize) -> Handle {
    let fields = request.fields();
    let size = fields.size as usize;
    let is_possible = size > 0 && size.max(fields.args.align) <= MACHINE.largest_block();
    let Some(name) = request.name().filter(|_| is_possible) else {
        pr_err!("cannot create cache: it has no name, or an impossible size or alignment\n");
        // SLUB checks little of this. But a module that gave SLAB_PANIC takes no failure for an answer.
        return match fields.must_not_fail {
            true => request.create(),
            false => Handle::NULL,
        };
    };
    let name = Name::lossy(name.to_bytes());
    // SAFETY: The call that returns to `caller` outlasts this one.
    let heap = unsafe { callers::heap_of(&mut caller) }.filter(|heap| heap.replaces_slub);
    // SAFETY: The constructor lasts until the cache is destroyed, which revokes it.
    let callbacks = unsafe { Callbacks::new(fields.args) };
    let moved = heap.ok_or(ENODEV).and_then(|heap| {
        let cache = create_ours(request, name, callbacks, heap)?;
        create_twin(request, &cache).or_else(|error| registry::destroy(cache).and(Err(error)))
    });
    moved.unwrap_or_else(|_| {
        pr_notice!("{}: left to SLUB\n", name.as_str());
        request.create()
    })
}

fn create_ours(
    request: &CacheRequest,
    name: Name,
    callbacks: Callbacks,
    heap: &ModuleHeap,
) -> Result<Reference<Cache>> {
    let fields = request.fields();
    let flags = Flags::from_bits(fields.flags).map_err(registry::refuse)?;
    let keeps_contents = callbacks.constructs() || flags.any(Flags::TYPESAFE_BY_RCU);
    let on_slub = SlubLayout {
        size: fields.size as usize,
        align: fields.args.align,
        cache_line: match flags.any(Flags::HWCACHE_ALIGN) {
            true => page::machine().cache_line,
            false => 0,
        },
        link_follows: flags.any(Flags::POISON) || (keeps_contents && !fields.has_own_free_pointer),
    };
    registry::create(Spec {
        name,
        size: on_slub.size,
        align: on_slub.alignment().ok_or(EINVAL)?,
        flags,
        usersize: fields.args.usersize,
        limit: 0,
        reserve: 0,
        callbacks,
        account: Some(heap.account.clone()),
    })
}

fn create_twin(request: &CacheRequest, cache: &Cache) -> Result<Handle> {
    let fields = request.fields();
    // An unmerged cache needs a name of its own, and ours is unique.
    let name = CString::try_from_fmt(format_args!("{}@slub", cache.name().as_str()))?;
    let handle = request.create_unmerged(&name);
    if handle.address() == 0 {
        return Err(ENOMEM);
    }
    let start = fields.useroffset as usize;
    let usercopy = Some(start..start + fields.args.usersize)
        // SLUB has warned of a part that ends outside the object, and allows no copy then.
        .filter(|part| part.end <= fields.size as usize)
        .unwrap_or(0..0);
    let accounting = Gfp::ACCOUNT.when(fields.is_accounted);
    // SAFETY: The client gets only the handle, and `moved_cache_destroy` removes the twin first.
    let added = unsafe { twins::add(handle, cache, accounting, usercopy) };
    // SAFETY: Nobody else has the handle yet.
    let destroy = |_: &_| unsafe { handle.destroy() };
    added.map(|()| handle).inspect_err(destroy)
}

/// `kmem_cache_destroy()`.
///
/// # Safety
///
/// As for that function.
#[no_mangle]
unsafe extern "C" fn moved_cache_destroy(handle: Handle) {
    if twins::contains(handle) {
        // Clients leave it to this call to wait for their RCU callbacks, which use the handle.
        cache::finish_deferred_frees();
    }
    let removed = twins::remove(handle);
    // SAFETY: The client gives the cache up. It is no twin any more, so no hook brings it back here.
    unsafe { handle.destroy() };
    // Our cache goes last: until then, no other twin can get this one's name.
    if let Some(removed) = removed {
        removed.destroy_cache();
    }
}

/// Shrinks our cache behind `handle`, if there is one. Says whether it still has slabs.
///
/// # Safety
///
/// As for [`twins::of_handle`].
#[no_mangle]
unsafe extern "C" fn moved_cache_shrink(handle: Handle) -> bool {
    // SAFETY: The client keeps the cache during the call.
    unsafe { twins::of_handle(handle) }.is_some_and(|twin| !twin.cache().shrink())
}

/// Whether `handle` is that of a moved cache. Any context.
#[no_mangle]
extern "C" fn moved_is_twin(handle: Handle) -> bool {
    twins::contains(handle)
}
