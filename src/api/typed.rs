// SPDX-License-Identifier: GPL-2.0

//! The exported functions through which the crate in `crate/` registers and drops its caches.

use super::Handle;
use crate::{
    ending::{
        rcu_drops::{self, Callback},
        typed_caches::{self, with_record, Record, TypedCaches},
    },
    sys::{
        drops::{self, ClientFn},
        rcu::Head,
    },
};
use core::ptr;
use kernel::prelude::*;

/// [`typed_caches::register`], which returns null if there is no memory.
///
/// # Safety
///
/// `cache` must be new, and must name no owner. If this succeeds, the caller may destroy the cache
/// only through the record.
#[no_mangle]
unsafe extern "C" fn __rust_slab_typed_register(
    cache: Handle,
    creator: usize,
    in_static: usize,
) -> *const Record {
    // SAFETY: The cache is new, and only the caller knows of it, so nobody destroys it meanwhile.
    let cache = unsafe { cache.get() };
    let record = cache.and_then(|cache| typed_caches::register(cache, creator, in_static).ok());
    record.unwrap_or(ptr::null())
}

/// # Safety
///
/// As for [`typed_caches::run`].
#[no_mangle]
unsafe extern "C" fn __rust_slab_typed_run(
    record: *const Record,
    function: ClientFn,
    data: *mut c_void,
) {
    // SAFETY: The requirements are the same.
    unsafe { typed_caches::run(record, function, data) }
}

/// Destroys a cache that its client has dropped, as soon as it has no live object.
///
/// Any context but NMI. Where the caller cannot wait, a worker does this later.
///
/// # Safety
///
/// The requirements of [`__rust_slab_typed_run`] apply. The caller must not use the record or its
/// cache again, and may free the remaining objects only with `__rust_slab_free_object`.
#[no_mangle]
unsafe extern "C" fn __rust_slab_typed_release(record: *const Record) {
    /// # Safety
    ///
    /// `record` must be registered, and nothing else may destroy it.
    unsafe extern "C" fn release(record: *mut c_void) {
        // SAFETY: The record is registered.
        unsafe { with_record(record, TypedCaches::release) }
    }
    // SAFETY: The caller has given the record up, so `release` is its last use.
    unsafe { __rust_slab_typed_run(record, release, record.cast_mut().cast()) }
}

/// Turns a cache's callbacks off, and waits for those that are running.
///
/// # Safety
///
/// `record` must be registered, and [`__rust_slab_typed_run`] must have called the caller.
#[no_mangle]
unsafe extern "C" fn __rust_slab_typed_silence(record: *mut c_void) {
    // SAFETY: The record is registered.
    unsafe { with_record(record, TypedCaches::silence) }
}

/// Runs the body of a cache's callback, and notes meanwhile that this task is inside one.
///
/// If the body drops a cache, the drop is then left to the worker, and cannot wait for itself.
///
/// # Safety
///
/// It must be safe to call `function` with `data` once, in this context.
#[no_mangle]
unsafe extern "C" fn __rust_slab_typed_callback(function: ClientFn, data: *mut c_void) {
    // SAFETY: `call_as_callback` calls the function once, in this context.
    unsafe { drops::call_as_callback(function, data) }
}

/// # Safety
///
/// As for [`rcu_drops::queue`].
#[no_mangle]
unsafe extern "C" fn __rust_slab_queue_rcu_drop(head: *mut Head, even: Callback, odd: Callback) {
    // SAFETY: The requirements are the same.
    unsafe { rcu_drops::queue(head, even, odd) }
}

/// # Safety
///
/// As for [`rcu_drops::run`].
#[no_mangle]
unsafe extern "C" fn __rust_slab_run_rcu_drop(head: *mut Head, drop: Callback, phase: bool) {
    // SAFETY: The requirements are the same.
    unsafe { rcu_drops::run(head, drop, phase) }
}
