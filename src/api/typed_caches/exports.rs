// SPDX-License-Identifier: GPL-2.0

//! The exported functions through which the crate in `crate/` registers and drops its caches.

use super::{Entry, Record, Stage, TypedCaches, TYPED_CACHES};
use crate::{
    api::Handle,
    sys::{
        c,
        drops::{self, ClientFn},
    },
};
use core::{ptr, sync::atomic::AtomicPtr};
use kernel::{prelude::*, sync::Arc, workqueue::new_work};

/// Makes the record of a new cache, or returns null if there is no memory. May sleep.
///
/// `creator` is the calling module. `in_static` is the address of the static that will hold the
/// cache, or 0 if the cache is an ordinary value.
///
/// # Safety
///
/// `cache` must have been made from `args`, which must name no owner. If this succeeds, the caller
/// may destroy the cache only through the record.
#[no_mangle]
unsafe extern "C" fn __rust_slab_typed_register(
    cache: Handle,
    args: &c::rust_slab_args,
    creator: usize,
    in_static: usize,
) -> *const Record {
    // SAFETY: The cache is new, and only the caller knows of it, so nobody destroys it meanwhile.
    let (Some(cache), Some(typed)) = (unsafe { cache.get() }, TYPED_CACHES.get()) else {
        return ptr::null();
    };
    let record = pin_init!(Record {
        cache_id: cache.geometry().id,
        function: AtomicPtr::default(),
        data: AtomicPtr::default(),
        work <- new_work!("rust_slab drop"),
    });
    let Ok(record) = Arc::pin_init(record, GFP_KERNEL) else {
        return ptr::null();
    };
    let pointer = Arc::as_ptr(&record);
    let entry = Entry {
        record,
        creator: Some(creator),
        in_static,
        callbacks: [
            args.ctor.map_or(0, |code| code as usize),
            args.dtor.map_or(0, |code| code as usize),
            args.reclaim.map_or(0, |code| code as usize),
            args.move_.map_or(0, |code| code as usize),
        ],
        stage: Stage::Open,
        _pin: None,
    };
    match typed.state.lock().entries.push(entry, GFP_KERNEL) {
        Ok(()) => pointer,
        Err(_) => ptr::null(),
    }
}

/// Calls `function` in a context where it may sleep and wait for a cache's callbacks.
///
/// If the caller is in such a context, the call is made at once. Otherwise a worker makes it later.
/// Any context but NMI.
///
/// # Safety
///
/// `record` must be from [`__rust_slab_typed_register`], and must not have been destroyed. It has
/// room for one queued call, so any earlier `function` for it must have started. It must be safe to
/// call this one with `data` once, in any task.
#[no_mangle]
unsafe extern "C" fn __rust_slab_typed_run(
    record: *const Record,
    function: ClientFn,
    data: *mut c_void,
) {
    if drops::may_wait_for_callbacks() {
        // SAFETY: This is the one call, and it is made in a task.
        return unsafe { function(data) };
    }
    let Some(typed) = TYPED_CACHES.get() else {
        return;
    };
    // SAFETY: The caller guarantees that the record is registered, that its earlier call has
    // started, and that a worker may make this one.
    unsafe { typed.queue(Record::hold(record), function, data) }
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
        unsafe { super::with_record(record, TypedCaches::release) }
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
    unsafe { super::with_record(record, TypedCaches::silence) }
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
