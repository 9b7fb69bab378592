// SPDX-License-Identifier: GPL-2.0

//! Decides when and where the caches of the Rust interface are destroyed.
//!
//! Safe code can drop a cache in any context, can drop it before its objects, and can hand it to
//! another module. So each cache has a record here, which serves three purposes:
//!
//! - Destroying a cache sleeps. Where a drop may not sleep, a worker finishes it.
//! - A cache that is dropped with live objects is kept until they are freed: see [`draining`].
//! - When a module is unloaded, the records tell which caches nothing can reach any more: see
//!   [`unloading`].
//!
//! Lock order: `unloading`, then any lock of a client or a cache, then `state`.

mod draining;
mod unloading;

pub(super) use unloading::Unloading;

use crate::{
    cache::{registry, Cache},
    ending::Poll,
    sys::{
        drops::{self, ClientFn, DropQueue},
        global::{Global, Installed, Loading},
        module::{GoingModule, SelfPin},
        table::Reference,
    },
};
use core::{
    array, mem, ptr,
    sync::atomic::{AtomicPtr, AtomicUsize, Ordering::*},
};
use kernel::{
    new_condvar, new_mutex,
    prelude::*,
    sync::{Arc, ArcBorrow, CondVar, Mutex},
    workqueue::{impl_has_work, new_work, Work, WorkItem},
};

/// The part of a cache's record that its `ObjectCache` points to.
///
/// It holds a work item, so that a drop can be left to the worker without taking memory or a lock.
#[pin_data]
pub(crate) struct Record {
    cache_id: u32,
    /// The [`ClientFn`] that `work` calls.
    function: AtomicPtr<c_void>,
    /// The argument of `function`.
    data: AtomicPtr<c_void>,
    #[pin]
    work: Work<Record>,
}

impl Record {
    /// Takes a reference to a record.
    ///
    /// # Safety
    ///
    /// `record` must be from [`register`], and must not have been destroyed.
    unsafe fn hold(record: *const Self) -> Arc<Self> {
        // SAFETY: The pointer is from `Arc::as_ptr`, and its entry keeps that `Arc` until the cache
        // is destroyed.
        unsafe { ArcBorrow::from_raw(record) }.into()
    }
}

/// Calls `step` while holding a reference to the record, because `step` may unregister it.
///
/// # Safety
///
/// The requirements of [`Record::hold`] apply.
pub(crate) unsafe fn with_record(record: *mut c_void, step: fn(&TypedCaches, &Record)) {
    // SAFETY: The caller's requirement is the same.
    let record = unsafe { Record::hold(record.cast()) };
    if let Some(typed) = TYPED_CACHES.get() {
        step(typed, &record);
    }
}

/// Makes the record of a new cache. May sleep.
///
/// `creator` is the calling module. `in_static` is the address of the static that will hold the
/// cache, or 0 if the cache is an ordinary value.
pub(crate) fn register(cache: &Cache, creator: usize, in_static: usize) -> Result<*const Record> {
    let typed = TYPED_CACHES.get().ok_or(ENODEV)?;
    let record = pin_init!(Record {
        cache_id: cache.geometry().id,
        function: AtomicPtr::default(),
        data: AtomicPtr::default(),
        work <- new_work!("rust_slab drop"),
    });
    let record = Arc::pin_init(record, GFP_KERNEL)?;
    let pointer = Arc::as_ptr(&record);
    let mut addresses = cache.callbacks().addresses();
    let entry = Entry {
        record,
        creator: Some(creator),
        in_static,
        callbacks: array::from_fn(|_| addresses.next().unwrap_or(0)),
        stage: Stage::Open,
        _pin: None,
    };
    typed.state.lock().entries.push(entry, GFP_KERNEL)?;
    Ok(pointer)
}

/// Calls `function` in a context where it may sleep and wait for a cache's callbacks.
///
/// If the caller is in such a context, the call is made at once. Otherwise a worker makes it later.
/// Any context but NMI.
///
/// # Safety
///
/// `record` must be from [`register`], and must not have been destroyed. It has room for one queued
/// call, so any earlier `function` for it must have started. It must be safe to call this one with
/// `data` once, in any task.
pub(crate) unsafe fn run(record: *const Record, function: ClientFn, data: *mut c_void) {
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

impl_has_work! {
    impl HasWork<Self> for Record { self.work }
}

impl WorkItem for Record {
    type Pointer = Arc<Self>;

    fn run(this: Arc<Self>) {
        let (function, data) = (this.function.load(Relaxed), this.data.load(Relaxed));
        // SAFETY: Only `TypedCaches::queue` queues this work, once for each `ClientFn` that it
        // stores. Each module's unloading flushes the queue, so the code is still there.
        unsafe { mem::transmute::<*mut c_void, ClientFn>(function)(data) }
    }
}

/// How far the drop of a cache has come.
#[derive(Clone, Copy, PartialEq)]
enum Stage {
    /// The cache is in use, or its drop is between two of the stages below.
    Open,
    /// The drop is waiting for running callbacks to return.
    Silencing,
    /// The cache was dropped, and is waiting for its objects to be freed.
    Draining,
    /// The cache is being destroyed, so its id may already belong to a new cache.
    Destroying,
}

/// The part of a cache's record that `state` protects. It says which modules the cache depends on.
struct Entry {
    record: Arc<Record>,
    /// The module that made it, or `None` once that is unloaded.
    creator: Option<usize>,
    /// The address of the static that `create_static` put it in, or 0.
    in_static: usize,
    /// The addresses of its callbacks, with 0 for each that it lacks.
    callbacks: [usize; 4],
    stage: Stage,
    /// Keeps `rust_slab.ko` loaded once the creator is gone. The module that has the cache by then
    /// need not use any of our symbols, so it may not do that itself.
    _pin: Option<SelfPin>,
}

impl Entry {
    /// Whether any of the cache's callbacks is a function of `module`.
    fn has_code_in(&self, module: &GoingModule) -> bool {
        self.callbacks.iter().any(|&code| module.contains(code))
    }
}

#[derive(Default)]
struct State {
    entries: KVec<Entry>,
    /// The loaded Rust modules on which some unloaded module depended. Safe code can give a value
    /// only to a module that it depends on or that depends on it, and the latter are unloaded
    /// first. So while this list is empty, no module can have a cache that an unloaded module made.
    holders: KVec<usize>,
    /// Set if there was no memory to add to `holders`. Any cache may then still be reachable.
    unknown_holder: bool,
}

impl State {
    fn entry_of(&self, cache: &Cache) -> Option<&Entry> {
        self.entries.iter().find(|entry| {
            entry.stage != Stage::Destroying && entry.record.cache_id == cache.geometry().id
        })
    }

    fn position_of(&self, record: &Record) -> Option<usize> {
        self.entries
            .iter()
            .position(|entry| ptr::eq(&*entry.record, record))
    }
}

/// The records of all typed caches, and the worker that finishes their drops.
#[pin_data]
pub(crate) struct TypedCaches {
    /// `poll` and `queue` are dropped first, so that their work has ended before the rest is.
    poll: Poll,
    queue: DropQueue,
    /// Counts the work items that were queued, so that unloading can tell when no new one came.
    queued: AtomicUsize,
    #[pin]
    state: Mutex<State>,
    /// Is notified, with `state` held, whenever an entry changes its stage or is removed.
    #[pin]
    stage_changed: CondVar,
    /// Is held for the whole unloading of a module, so that those happen one at a time.
    #[pin]
    unloading: Mutex<()>,
}

static TYPED_CACHES: Global<TypedCaches> = Global::new();

impl TypedCaches {
    /// Sets up the records when `rust_slab.ko` is loaded.
    ///
    /// The result must outlive every client, and the [`Orphans`](super::unloading::Orphans) watcher.
    pub(crate) fn install(loading: &Loading) -> Result<Installed<Pin<KBox<Self>>>> {
        let this = try_pin_init!(Self {
            poll: draining::new_poll()?,
            queue: DropQueue::new()?,
            queued: AtomicUsize::new(0),
            state <- new_mutex!(State::default(), "rust_slab typed caches"),
            stage_changed <- new_condvar!("rust_slab typed stages"),
            unloading <- new_mutex!((), "rust_slab unloading"),
        });
        Ok(TYPED_CACHES.install(KBox::pin_init(this, GFP_KERNEL)?, loading))
    }

    /// Has the worker call `function` with `data`. Any context but NMI.
    ///
    /// # Safety
    ///
    /// That call must be safe to make once, in any task. Any earlier call that was queued for
    /// `record` must have started.
    unsafe fn queue(&self, record: Arc<Record>, function: ClientFn, data: *mut c_void) {
        record.function.store(function as *mut c_void, Relaxed);
        record.data.store(data, Relaxed);
        // This fails only for work that has not started yet, which the caller has ruled out.
        let _ = self.queue.queue().enqueue(record);
        self.queued.fetch_add(1, Release);
    }

    fn set_stage(&self, record: &Record, stage: Stage) {
        let mut state = self.state.lock();
        let index = state.position_of(record);
        if let Some(entry) = index.and_then(|index| state.entries.get_mut(index)) {
            entry.stage = stage;
        }
        self.stage_changed.notify_all();
    }

    /// Turns a cache's callbacks off, and waits for those that are running. May sleep.
    pub(crate) fn silence(&self, record: &Record) {
        self.set_stage(record, Stage::Silencing);
        if let Some(cache) = Reference::<Cache>::to(record.cache_id) {
            cache.callbacks().silence();
        }
        self.set_stage(record, Stage::Open);
    }

    /// Destroys a cache, and unregisters its record. May sleep.
    fn destroy(&self, record: &Record) {
        self.set_stage(record, Stage::Destroying);

        if let Some(cache) = Reference::to(record.cache_id) {
            // `destroy` logs any leak itself, and a drop has nobody to return an error to.
            let _ = registry::destroy(cache);
        }

        let mut state = self.state.lock();
        if let Some(index) = state.position_of(record) {
            let _ = state.entries.remove(index);
        }
        if state.entries.is_empty() {
            // With no cache left, it no longer matters which modules might have held one.
            *state = State::default();
        }
        self.stage_changed.notify_all();
    }
}
