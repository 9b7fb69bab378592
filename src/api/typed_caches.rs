// SPDX-License-Identifier: GPL-2.0

//! When the caches of the Rust interface end.
//!
//! Safe code can drop a cache in any context, and can hand it to another module. So each cache has
//! a record here, through which a worker finishes a drop that cannot wait, and from which unloading
//! learns whether anything can still reach the cache.
//!
//! Lock order: `unloading`, then any lock of a client or a cache, then `state`.

use super::{rcu_drops, Handle};
use crate::{
    cache::{registry, Cache},
    sys::{
        c, context,
        drops::{self, ClientFn, DropQueue},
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
use kernel::{
    new_mutex,
    prelude::*,
    sync::{Arc, ArcBorrow, Mutex, MutexGuard},
    workqueue::{impl_has_work, new_work, Work, WorkItem},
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

impl_has_work! {
    impl HasWork<Self> for Record { self.work }
}

impl WorkItem for Record {
    type Pointer = Arc<Self>;

    fn run(this: Arc<Self>) {
        let (function, data) = (this.function.load(Relaxed), this.data.load(Relaxed));
        // SAFETY: Only `__rust_slab_typed_run` queues this work, once for each `ClientFn` that it
        // stores. Each module's unloading flushes the queue, so the code is still there.
        unsafe { mem::transmute::<*mut c_void, ClientFn>(function)(data) }
    }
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
    /// Set before it is destroyed. From then on its id may be that of another cache.
    destroying: bool,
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
        self.entries
            .iter()
            .find(|entry| !entry.destroying && entry.record.cache_id == cache.geometry().id)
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
    /// First, so that its work has ended before the rest is dropped.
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
            queue: DropQueue::new()?,
            queued: AtomicUsize::new(0),
            state <- new_mutex!(State::default(), "rust_slab typed caches"),
            unloading <- new_mutex!((), "rust_slab unloading"),
        });
        Ok(TYPED_CACHES.install(KBox::pin_init(this, GFP_KERNEL)?, loading))
    }

    /// Starts to deal with a module that is going. Waits until no other is being dealt with.
    pub(super) fn begin_unloading(module: &GoingModule) -> Option<Unloading<'_>> {
        let typed = TYPED_CACHES.get()?;
        let guard = typed.unloading.lock();

        let mut state = typed.state.lock();
        if let Some(index) = state.holders.iter().position(|&it| it == module.address()) {
            let _ = state.holders.remove(index);
        }
        if !state.entries.is_empty() {
            for holder in module.rust_dependencies() {
                if !state.holders.contains(&holder) {
                    state.unknown_holder |= state.holders.push(holder, GFP_KERNEL).is_err();
                }
            }
        }
        drop(state);
        Some(Unloading {
            typed,
            module,
            _guard: guard,
        })
    }

    /// Destroys the cache of `record`, and forgets both. May sleep.
    fn destroy(&self, record: &Record) {
        if record.uses_rcu {
            // One barrier is enough: a pending value is `'static`, so it cannot hold a box that
            // borrows this cache.
            rcu::barrier();
        }
        let mut state = self.state.lock();
        let index = state.position_of(record);
        if let Some(entry) = index.and_then(|index| state.entries.get_mut(index)) {
            entry.destroying = true;
        }
        drop(state);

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

/// The unloading of one module. All of its methods may sleep.
pub(super) struct Unloading<'a> {
    typed: &'a TypedCaches,
    module: &'a GoingModule,
    _guard: MutexGuard<'a, ()>,
}

impl Unloading<'_> {
    /// Waits for all pending drops, of values and of caches, and for those that they lead to.
    pub(super) fn finish_drops(&self) {
        loop {
            let queued = self.typed.queued.load(Acquire);
            self.typed.queue.flush();
            rcu_drops::finish_pending();
            if self.typed.queued.load(Acquire) == queued {
                return;
            }
        }
    }

    /// Whether `cache` is a typed cache that nothing can reach once the module is gone.
    pub(super) fn ends(&self, cache: &Cache) -> bool {
        let state = self.typed.state.lock();
        state
            .entry_of(cache)
            .is_some_and(|entry| self.is_unreachable(&state, entry))
    }

    /// Whether `cache` is a typed cache with a callback in the module.
    pub(super) fn has_callbacks_of(&self, cache: &Cache) -> bool {
        let state = self.typed.state.lock();
        state
            .entry_of(cache)
            .is_some_and(|entry| entry.has_code_in(self.module))
    }

    fn is_unreachable(&self, state: &State, entry: &Entry) -> bool {
        if self.module.contains(entry.home) {
            return true;
        }
        let creator_stays = entry.creator.is_some_and(|it| it != self.module.address());
        !creator_stays && state.holders.is_empty() && !state.unknown_holder
    }

    /// Destroys the caches that end with the module, and keeps the others that it made.
    ///
    /// Their callbacks must have been silenced, and their pending drops finished.
    pub(super) fn finish(self) {
        while let Some(record) = self.next_unreachable() {
            self.typed.destroy(&record);
        }
        // A cache that another module is destroying could not be silenced.
        while self.runs_destructors_elsewhere() {
            context::nap();
        }
        for entry in self.typed.state.lock().entries.iter_mut() {
            if entry.creator == Some(self.module.address()) {
                entry.creator = None;
                entry._pin = Some(SelfPin::new());
            }
        }
    }

    fn next_unreachable(&self) -> Option<Arc<Record>> {
        let state = self.typed.state.lock();
        let entry = state
            .entries
            .iter()
            .find(|entry| !entry.destroying && self.is_unreachable(&state, entry))?;
        Some(entry.record.clone())
    }

    fn runs_destructors_elsewhere(&self) -> bool {
        let state = self.typed.state.lock();
        state
            .entries
            .iter()
            .any(|entry| entry.destroying && entry.has_code_in(self.module))
    }
}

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
        destroying: false,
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
    // SAFETY: The pointer is from `Arc::as_ptr`, and its entry keeps that `Arc` until the cache is
    // destroyed.
    let record: Arc<Record> = unsafe { ArcBorrow::from_raw(record) }.into();
    record.function.store(function as *mut c_void, Relaxed);
    record.data.store(data, Relaxed);
    // This fails only for work that is waiting to start, and the last has started.
    let _ = typed.queue.queue().enqueue(record);
    typed.queued.fetch_add(1, Release);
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
        // SAFETY: The pointer is from `Arc::as_ptr`, and its entry still has that `Arc`.
        let record: Arc<Record> = unsafe { ArcBorrow::from_raw(record.cast::<Record>()) }.into();
        if let Some(typed) = TYPED_CACHES.get() {
            typed.destroy(&record);
        }
    }
    // SAFETY: The caller has given the record up, so `destroy` is its last use.
    unsafe { __rust_slab_typed_run(record, destroy, record.cast_mut().cast()) }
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
