// SPDX-License-Identifier: GPL-2.0

//! The C functions that make, tend and destroy caches.

use super::{ConstHandle, Handle};
use crate::{
    cache::{
        registry::{self, refuse},
        Cache, Spec,
    },
    moved::callers,
    policy::{
        flags::Flags,
        name::{Name, NAME_MAX},
    },
    slab::Callbacks,
    sys::{c, table::Reference},
};
use core::mem;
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
    GUARD_END = RUST_SLAB_GUARD_END,
    GUARD_START = RUST_SLAB_GUARD_START,
    PENDING_CHECKS = RUST_SLAB_PENDING_CHECKS,
    SLEEP_CHECKS = RUST_SLAB_SLEEP_CHECKS,
}
static_assert!(NAME_MAX == c::RUST_SLAB_NAME_MAX as usize);

/// `rust_slab_cache_create()`. The cache joins the heap of the module that `caller` lies in, if any.
///
/// # Safety
///
/// `name` is null or a C string, and `args` is null or valid, with callbacks that keep its contract.
/// `caller` is as for [`callers::heap_of`].
#[no_mangle]
unsafe extern "C" fn cache_create(
    name: *const c_char,
    size: usize,
    args: *const c::rust_slab_args,
    flags: c_uint,
    mut caller: usize,
) -> Handle {
    let name = if name.is_null() {
        c""
    } else {
        // SAFETY: A name that is not null is a C string, and it is copied before this returns.
        unsafe { CStr::from_char_ptr(name) }
    };
    // SAFETY: Arguments that are not null are valid, and they are copied at once.
    let args = match unsafe { args.as_ref() } {
        Some(args) => *args,
        // SAFETY: Every field is a number, a raw pointer or an optional function.
        None => unsafe { mem::zeroed() },
    };
    // SAFETY: The call that returns to `caller` outlasts this one.
    let account = unsafe { callers::heap_of(&mut caller) }.map(|heap| heap.account.clone());
    let publish = || {
        registry::create(Spec {
            name: Name::new(name.to_bytes()).map_err(refuse)?,
            size,
            align: args.align,
            flags: Flags::from_bits(flags).map_err(refuse)?,
            usersize: args.usersize,
            limit: args.limit,
            reserve: args.reserve,
            // SAFETY: They keep their contract until the cache is destroyed, which ends their calls.
            callbacks: unsafe { Callbacks::new(args) },
            account,
        })
    };
    match publish() {
        // The table keeps the cache in place until it is destroyed.
        Ok(cache) => Handle::new(&*cache),
        Err(error) => Handle(error.to_ptr()),
    }
}

/// # Safety
///
/// As for [`Handle::get`], and no other call on this cache is under way.
#[no_mangle]
unsafe extern "C" fn rust_slab_cache_destroy(cache: Handle) -> c_int {
    // SAFETY: Only this call ends the cache, and the reference is gone before it does.
    let id = match unsafe { cache.get() } {
        Some(cache) => cache.geometry().id,
        None => return 0,
    };
    let Some(cache) = Reference::to(id) else {
        return 0;
    };
    match registry::destroy(cache) {
        Ok(()) => 0,
        Err(error) => error.to_errno(),
    }
}

/// # Safety
///
/// As for [`Handle::get`].
#[no_mangle]
unsafe extern "C" fn rust_slab_cache_shrink(cache: Handle) -> c_int {
    // SAFETY: The client keeps the cache during the call, which the reference does not outlive.
    match unsafe { cache.get() } {
        Some(cache) => c_int::from(!cache.shrink()),
        None => 0,
    }
}

/// # Safety
///
/// As for [`Handle::get`].
#[no_mangle]
unsafe extern "C" fn rust_slab_cache_defrag(cache: Handle, budget_ms: c_uint) -> c_long {
    // SAFETY: The client keeps the cache during the call, and no callback may destroy it.
    match unsafe { cache.get() } {
        Some(cache) if cache.callbacks().can_move() => cache.defrag(budget_ms) as c_long,
        _ => EINVAL.to_errno() as c_long,
    }
}

/// # Safety
///
/// As for [`Handle::get`].
#[no_mangle]
unsafe extern "C" fn rust_slab_cache_size(cache: ConstHandle) -> usize {
    // SAFETY: The client keeps the cache during the call, which the reference does not outlive.
    unsafe { Handle::new(cache.cast()).get() }.map_or(0, |cache| cache.geometry().layout.size)
}

/// # Safety
///
/// As for [`Handle::get`].
#[no_mangle]
unsafe extern "C" fn rust_slab_cache_name(cache: ConstHandle) -> *const c_char {
    // SAFETY: The client keeps the cache during the call, and for as long as it uses the name.
    match unsafe { Handle::new(cache.cast()).get() } {
        Some(cache) => cache.name().as_c_str().as_char_ptr(),
        None => c"".as_char_ptr(),
    }
}

/// # Safety
///
/// As for [`Handle::get`].
#[no_mangle]
unsafe extern "C" fn rust_slab_cache_live(cache: ConstHandle) -> usize {
    // SAFETY: The client keeps the cache during the call, which the reference does not outlive.
    unsafe { Handle::new(cache.cast()).get() }.map_or(0, Cache::live_objects)
}
