// SPDX-License-Identifier: GPL-2.0

//! When the caches of the Rust interface end.
//!
//! Safe code can drop a cache in any context, and can hand it to another module. So each cache has
//! a record here, through which a worker finishes a drop that cannot wait, and from which unloading
//! learns whether anything can still reach the cache.
//!
//! Lock order: `unloading`, then any lock of a client or a cache, then `state`.

mod draining;
mod exports;
mod unloading;

pub(super) use unloading::Unloading;

use crate::{
    cache::{registry, Cache},
    sys::{
        drops::{ClientFn, DropQueue},
        global::{Global, Installed, Loading},
        module::{GoingModule, SelfPin},
        rcu,
        table::Reference,
    },
};
use core::{
    mem, ptr,
    sync::atomic::{AtomicPtr, AtomicUsize, Ordering::*},
};
use draining::Poll;
use kernel::{
    new_mutex,
    prelude::*,
    sync::{Arc, ArcBorrow, Mutex},
    workqueue::{impl_has_work, Work, WorkItem},
};

/// What a cache's Rust value points to, so that its drop needs no memory and no lock.
#[pin_data]
struct Record {
    cache_id: u32,
    /// Whether its objects are freed by RCU callbacks.
    uses_rcu: bool,
    /// The [`ClientFn`] that `work` calls, and its argument.
    function: AtomicPtr<c_void>,
    data: AtomicPtr<c_void>,
    #[pin]
    work: Work<Record>,
}

impl Record {
    /// Takes a reference to a record.
    ///
    /// # Safety
    ///
    /// `record` is from `__rust_slab_typed_register`, and has not been destroyed.
    unsafe fn hold(record: *const Self) -> Arc<Self> {
        // SAFETY: The pointer is from `Arc::as_ptr`, and its entry keeps that `Arc` until the cache
        // is destroyed.
        unsafe { ArcBorrow::from_raw(record) }.into()
    }
}

/// Calls `step`, which may destroy the record.
///
/// # Safety
///
/// As for [`Record::hold`].
unsafe fn with_record(record: *mut c_void, step: fn(&TypedCaches, &Record)) {
    // SAFETY: The caller's requirement is the same.
    let record = unsafe { Record::hold(record.cast()) };
    if let Some(typed) = TYPED_CACHES.get() {
        step(typed, &record);
    }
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

/// How far a cache is from its end.
#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Open,
    /// Its drop is waiting for its callbacks.
    Silencing,
    /// It was dropped, and is waiting for its objects to be freed.
    Draining,
    /// From now on its id may be that of another cache.
    Destroying,
}

/// Which modules a cache depends on.
struct Entry {
    record: Arc<Record>,
    /// The module that made it, or `None` once that is unloaded.
    creator: Option<usize>,
    /// The address of the `SetOnce` that holds it, or 0.
    home: usize,
    /// The addresses of its callbacks; 0 for those that it lacks.
    callbacks: [usize; 4],
    stage: Stage,
    /// Held once the creator is gone, since the module that has the cache may not link to us.
    _pin: Option<SelfPin>,
}

impl Entry {
    fn has_code_in(&self, module: &GoingModule) -> bool {
        self.callbacks.iter().any(|&code| module.contains(code))
    }
}

#[derive(Default)]
struct State {
    entries: KVec<Entry>,
    /// The loaded Rust modules that an unloaded module depended on. Safe code can pass a value to
    /// another module only along such links, so with none of these, nothing has an unloaded
    /// module's cache.
    holders: KVec<usize>,
    /// Set if there was no memory to note a holder.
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
    /// These two come first, so that their work has ended before the rest is dropped.
    poll: Poll,
    queue: DropQueue,
    /// Incremented after each work item is queued.
    queued: AtomicUsize,
    #[pin]
    state: Mutex<State>,
    #[pin]
    unloading: Mutex<()>,
}

static TYPED_CACHES: Global<TypedCaches> = Global::new();

impl TypedCaches {
    /// The result must outlive every client, and the [`Orphans`](super::Orphans) watcher.
    pub(crate) fn install(loading: &Loading) -> Result<Installed<Pin<KBox<Self>>>> {
        let this = try_pin_init!(Self {
            poll: Poll::new()?,
            queue: DropQueue::new()?,
            queued: AtomicUsize::new(0),
            state <- new_mutex!(State::default(), "rust_slab typed caches"),
            unloading <- new_mutex!((), "rust_slab unloading"),
        });
        Ok(TYPED_CACHES.install(KBox::pin_init(this, GFP_KERNEL)?, loading))
    }

    /// Has the worker call `function` with `data`. Any context but NMI.
    ///
    /// # Safety
    ///
    /// That call must be safe to make once, in any task. Any earlier one for `record` has started.
    unsafe fn queue(&self, record: Arc<Record>, function: ClientFn, data: *mut c_void) {
        record.function.store(function as *mut c_void, Relaxed);
        record.data.store(data, Relaxed);
        // This fails only for work that is waiting to start, and the last has started.
        let _ = self.queue.queue().enqueue(record);
        self.queued.fetch_add(1, Release);
    }

    fn set_stage(&self, record: &Record, stage: Stage) {
        let mut state = self.state.lock();
        let index = state.position_of(record);
        if let Some(entry) = index.and_then(|index| state.entries.get_mut(index)) {
            entry.stage = stage;
        }
    }

    /// Ends the callbacks of the cache of `record`, and waits for those under way. May sleep.
    fn silence(&self, record: &Record) {
        self.set_stage(record, Stage::Silencing);
        if let Some(cache) = Reference::<Cache>::to(record.cache_id) {
            cache.callbacks().silence();
        }
        self.set_stage(record, Stage::Open);
    }

    /// Destroys the cache of `record`, and forgets both. May sleep.
    fn destroy(&self, record: &Record) {
        if record.uses_rcu {
            // One barrier is enough: a pending value is `'static`, so it cannot hold a box that
            // borrows this cache. A cache whose boxes do not borrow it has drained by now.
            rcu::barrier();
        }
        self.set_stage(record, Stage::Destroying);

        if let Some(cache) = Reference::to(record.cache_id) {
            // It logs any leak, and a drop cannot return an error.
            let _ = registry::destroy(cache);
        }

        let mut state = self.state.lock();
        if let Some(index) = state.position_of(record) {
            let _ = state.entries.remove(index);
        }
        if state.entries.is_empty() {
            *state = State::default();
        }
    }
}
