// SPDX-License-Identifier: GPL-2.0

//! The C functions that make, tend and destroy caches.

use super::Handle;
use crate::{
    cache::{Cache, Spec},
    observe::directory::{self, refuse},
    policy::{
        flags::Flags,
        name::{Name, NAME_MAX},
    },
    slab::Callbacks,
    sys::{c, table::Visit},
};
use core::ptr;
use kernel::prelude::*;

macro_rules! same_as_in_the_header {
    ($($ours:ident = $theirs:ident),* $(,)?) => {
        $(static_assert!(Flags::$ours.bits() == c::$theirs);)*
    };
}

same_as_in_the_header! {
    HWCACHE_ALIGN = RUST_SLAB_HWCACHE_ALIGN,
    CACHE_DMA = RUST_SLAB_CACHE_DMA,
    CACHE_DMA32 = RUST_SLAB_CACHE_DMA32,
    TYPESAFE_BY_RCU = RUST_SLAB_TYPESAFE_BY_RCU,
    RECLAIM_ACCOUNT = RUST_SLAB_RECLAIM_ACCOUNT,
    ACCOUNT = RUST_SLAB_ACCOUNT,
    NOLEAKTRACE = RUST_SLAB_NOLEAKTRACE,
    CONSISTENCY_CHECKS = RUST_SLAB_CONSISTENCY_CHECKS,
    RED_ZONE = RUST_SLAB_RED_ZONE,
    POISON = RUST_SLAB_POISON,
    STORE_USER = RUST_SLAB_STORE_USER,
    TRACE = RUST_SLAB_TRACE,
    FAILSLAB = RUST_SLAB_FAILSLAB,
    QUARANTINE = RUST_SLAB_QUARANTINE,
}
static_assert!(NAME_MAX == c::RUST_SLAB_NAME_MAX as usize);

/// # Safety
///
/// `name` is null or a C string, and `args` is null or valid, with callbacks that keep its contract.
#[no_mangle]
unsafe extern "C" fn rust_slab_cache_create(
    name: *const c_char,
    size: usize,
    args: *const c::rust_slab_args,
    flags: c_uint,
) -> Handle {
    // SAFETY: The caller says so. Zero is the default of every field of the arguments.
    let (name, args) = unsafe {
        let name = if name.is_null() {
            c""
        } else {
            CStr::from_char_ptr(name)
        };
        (name, args.as_ref().copied().unwrap_or(core::mem::zeroed()))
    };
    let create = || {
        directory::publish(Spec {
            name: Name::new(name.to_bytes()).map_err(refuse)?,
            size,
            align: args.align,
            flags: Flags::from_bits(flags).map_err(refuse)?,
            usersize: args.usersize,
            limit: args.limit,
            reserve: args.reserve,
            // SAFETY: The caller vouches for them until it destroys the cache, which revokes them.
            callbacks: unsafe { Callbacks::new(args) },
        })
    };
    // The table keeps the cache in place until it is destroyed.
    Handle(create().map_or_else(
        |error| error.to_ptr::<Cache>().cast_const(),
        |cache| ptr::from_ref(&*cache),
    ))
}

/// # Safety
///
/// As for [`Handle::get`], and no other call on this cache is under way.
#[no_mangle]
unsafe extern "C" fn rust_slab_cache_destroy(cache: Handle) -> c_int {
    // SAFETY: The caller says so, and the reference is gone before the cache is.
    let id = unsafe { cache.get() }.map(|cache| cache.geometry.id);
    id.and_then(Visit::to)
        .map_or(Ok(()), directory::withdraw)
        .map_or_else(Error::to_errno, |()| 0)
}

/// # Safety
///
/// As for [`Handle::get`].
#[no_mangle]
unsafe extern "C" fn rust_slab_cache_shrink(cache: Handle) -> c_int {
    // SAFETY: The caller says so.
    unsafe { cache.get() }
        .is_some_and(|cache| !cache.shrink())
        .into()
}

/// # Safety
///
/// As for [`Handle::get`].
#[no_mangle]
unsafe extern "C" fn rust_slab_cache_defrag(cache: Handle, budget_ms: c_uint) -> c_long {
    // SAFETY: The caller says so.
    let cache = unsafe { cache.get() }.filter(|cache| cache.callbacks.can_move());
    cache.map_or(EINVAL.to_errno() as c_long, |cache| {
        cache.defrag(budget_ms) as c_long
    })
}

/// # Safety
///
/// As for [`Handle::get`].
#[no_mangle]
unsafe extern "C" fn rust_slab_cache_size(cache: Handle) -> usize {
    // SAFETY: The caller says so.
    unsafe { cache.get() }.map_or(0, |cache| cache.geometry.layout.size)
}

/// # Safety
///
/// As for [`Handle::get`].
#[no_mangle]
unsafe extern "C" fn rust_slab_cache_name(cache: Handle) -> *const c_char {
    // SAFETY: The caller says so.
    unsafe { cache.get() }
        .map_or(c"", |cache| cache.name().as_c_str())
        .as_char_ptr()
}

/// # Safety
///
/// As for [`Handle::get`].
#[no_mangle]
unsafe extern "C" fn rust_slab_cache_live(cache: Handle) -> usize {
    // SAFETY: The caller says so.
    unsafe { cache.get() }.map_or(0, Cache::live_objects)
}
