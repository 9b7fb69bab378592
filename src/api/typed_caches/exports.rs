// SPDX-License-Identifier: GPL-2.0

//! The functions through which the crate in `crate/` reaches its records.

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
/// `creator` is the calling module, and `home` the static that will hold the cache, or null.
///
/// # Safety
///
/// `cache` was made from `args`, which name no owner. If this succeeds, the caller destroys the
/// cache only through the record.
#[no_mangle]
unsafe extern "C" fn __rust_slab_typed_register(
    cache: Handle,
    args: &c::rust_slab_args,
    creator: usize,
    home: usize,
    uses_rcu: bool,
) -> *const Record {
    // SAFETY: The cache is new, and only the caller knows of it, so nobody destroys it meanwhile.
    let (Some(cache), Some(typed)) = (unsafe { cache.get() }, TYPED_CACHES.get()) else {
        return ptr::null();
    };
    let record = pin_init!(Record {
        cache_id: cache.geometry().id,
        uses_rcu,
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
        home,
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

/// Calls `function` where it may sleep and wait for callbacks: here if possible, else in a worker.
///
/// Any context but NMI.
///
/// # Safety
///
/// `record` is from [`__rust_slab_typed_register`], and has not been destroyed. Any earlier
/// `function` for it has started. It must be safe to call this one with `data` once, in any task.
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
    // SAFETY: The record is registered. The caller vouches for the function and for the last one.
    unsafe { typed.queue(Record::hold(record), function, data) }
}

/// Destroys a cache, in the way of [`__rust_slab_typed_run`].
///
/// # Safety
///
/// As for `__rust_slab_typed_run`. The caller does not use the record or its cache again.
#[no_mangle]
unsafe extern "C" fn __rust_slab_typed_destroy(record: *const Record) {
    /// # Safety
    ///
    /// `record` is registered, and nothing else destroys it.
    unsafe extern "C" fn destroy(record: *mut c_void) {
        // SAFETY: The record is registered.
        unsafe { super::with_record(record, TypedCaches::destroy) }
    }
    // SAFETY: The caller has given the record up, so `destroy` is its last use.
    unsafe { __rust_slab_typed_run(record, destroy, record.cast_mut().cast()) }
}

/// Like [`__rust_slab_typed_destroy`], but a cache with live objects ends only after the last.
///
/// # Safety
///
/// As for `__rust_slab_typed_destroy`. Objects are freed only by `__rust_slab_free_object` from
/// now on.
#[no_mangle]
unsafe extern "C" fn __rust_slab_typed_release(record: *const Record) {
    /// # Safety
    ///
    /// `record` is registered, and nothing else destroys it.
    unsafe extern "C" fn release(record: *mut c_void) {
        // SAFETY: The record is registered.
        unsafe { super::with_record(record, TypedCaches::release) }
    }
    // SAFETY: The caller has given the record up, so `release` is its last use.
    unsafe { __rust_slab_typed_run(record, release, record.cast_mut().cast()) }
}

/// Ends a cache's callbacks, and waits for those that are running.
///
/// # Safety
///
/// `record` is registered, and the caller is a function that [`__rust_slab_typed_run`] has called.
#[no_mangle]
unsafe extern "C" fn __rust_slab_typed_silence(record: *mut c_void) {
    // SAFETY: The record is registered.
    unsafe { super::with_record(record, TypedCaches::silence) }
}

/// Runs the body of a cache's callback, so that a cache which it drops is left to the worker.
///
/// # Safety
///
/// It must be safe to call `function` with `data` once, in this context.
#[no_mangle]
unsafe extern "C" fn __rust_slab_typed_callback(function: ClientFn, data: *mut c_void) {
    // SAFETY: That makes the one call, in this context.
    unsafe { drops::call_as_callback(function, data) }
}
