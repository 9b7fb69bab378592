// SPDX-License-Identifier: GPL-2.0

//! A cache in one structure with the boxes that borrow it.

use crate::{builder::Callbacks, c, callback::as_callback, Builder, Cache, Kind};
use core::{
    marker::PhantomData,
    mem::MaybeUninit,
    ptr::{self, NonNull},
};
use kernel::{
    prelude::*,
    sync::{
        atomic::{Acquire, Atomic, Full, Release},
        Completion,
    },
    types::Opaque,
};

// The values of `Shared::gate`.
/// The state is being built or dropped, and callbacks do nothing.
const CLOSED: u32 = 0;
/// A callback may start.
const OPEN: u32 = 1;
/// A callback is running.
const IN_CALLBACK: u32 = 2;

/// Describes a [`Pool`]. The value is its configuration, and is often a unit struct.
pub trait Owner: Sized + 'static {
    /// The pool's [`Cache`], of any kind.
    type Cache: Send + Sync + 'static;

    /// What the pool keeps beside the cache. It may hold boxes that borrow it for `'c`.
    type State<'c>: Send + Sync;

    /// Returns the initializer of the state.
    fn state<'c>(self, cache: &'c Self::Cache) -> impl PinInit<Self::State<'c>, Error>;
}

/// A cache, and state that holds its boxes. The state is dropped first.
///
/// A pool borrows nothing, so it can be a field of a module or of a device's data. Only a pool
/// can have the callbacks [`Reclaim`](crate::Reclaim) and [`Relocate`](crate::Relocate). They
/// run one at a time, and only while the state exists. Dropping the pool waits for them, so hold
/// no lock that they take.
///
/// A pool may also be dropped in atomic context, or inside a callback of any typed cache, such as
/// its own. Then a worker drops the state and the cache, once the running callback has returned.
///
/// # Examples
///
/// ```
/// use kernel::sync::{new_mutex, Mutex};
/// use rust_slab::{Cache, Owner, Pool, SlabBox};
///
/// #[pin_data]
/// struct Queue<'c> {
///     #[pin]
///     commands: Mutex<KVec<SlabBox<'c, u64>>>,
/// }
///
/// struct Commands;
///
/// impl Owner for Commands {
///     type Cache = Cache<u64>;
///     type State<'c> = Queue<'c>;
///
///     fn state<'c>(self, _: &'c Cache<u64>) -> impl PinInit<Queue<'c>, Error> {
///         try_pin_init!(Queue { commands <- new_mutex!(KVec::new()) })
///     }
/// }
///
/// let pool: Pin<KBox<Pool<Commands>>> =
///     KBox::pin_init(Cache::builder(c"commands").pool(Commands).build(), GFP_KERNEL)?;
///
/// pool.with(|cache, queue| queue.commands.lock().push(cache.alloc(7, GFP_KERNEL)?, GFP_KERNEL))?;
/// assert_eq!(pool.with(|_, queue| *queue.commands.lock()[0]), 7);
/// assert_eq!(pool.cache().live(), 1);
/// # Ok::<(), Error>(())
/// ```
///
/// # Invariants
///
/// `shared` is a leaked `KVBox`, which this value owns. Its cache is initialized, and
/// `record` is that cache's. Its state is initialized, unless `PoolBuilder::create` is still
/// running.
pub struct Pool<O: Owner> {
    shared: NonNull<Shared<O>>,
    record: NonNull<c::Record>,
}

// SAFETY: A pool owns its cache and its state, and `Owner` demands that both are `Send`.
unsafe impl<O: Owner> Send for Pool<O> {}

// SAFETY: A shared pool gives only shared references to the two, and both are `Sync`.
unsafe impl<O: Owner> Sync for Pool<O> {}

/// What a pool shares with its callbacks. It has its own allocation, because a callback may drop
/// the [`Pool`].
///
/// # Invariants
///
/// - The `'static` in `state` stands for a borrow of `cache`. Only code that is generic over that
///   lifetime sees it, so no such borrow outlasts the pool.
/// - `state` and `cache` are initialized from when `gate` opens until it has closed and the last
///   callback has left.
#[pin_data]
pub(crate) struct Shared<O: Owner> {
    #[pin]
    state: Opaque<O::State<'static>>,
    cache: Opaque<O::Cache>,
    gate: Atomic<u32>,
    /// What `gate` was when the pool was dropped.
    gate_at_drop: Atomic<u32>,
    #[pin]
    last_callback_left: Completion,
}

impl<O: Owner> Pool<O> {
    /// Calls `f` with the cache and the state. It takes no lock.
    #[inline]
    pub fn with<'a, R>(&'a self, f: impl for<'c> FnOnce(&'c O::Cache, &'a O::State<'c>) -> R) -> R {
        // SAFETY: The pool is built, and its drop cannot begin while it is borrowed.
        unsafe { self.shared().with(f) }
    }

    /// The cache, for boxes that are not kept in the state.
    #[inline]
    pub fn cache(&self) -> &O::Cache {
        // SAFETY: By the invariant the cache is initialized, and only the pool's drop ends it.
        unsafe { &*self.shared().cache.get() }
    }

    #[inline]
    fn shared(&self) -> &Shared<O> {
        // SAFETY: By the invariant the pool owns it, and only the pool's drop frees it.
        unsafe { self.shared.as_ref() }
    }
}

impl<O: Owner> Drop for Pool<O> {
    fn drop(&mut self) {
        let shared = self.shared();
        let gate = shared.gate.xchg(CLOSED, Full);
        shared.gate_at_drop.store(gate, Release);
        // SAFETY: The cache exists, and this is the first use of its record. The pool gives
        // `shared` up, and its contents are `Send` and borrow nothing outside it.
        unsafe {
            let shared = self.shared.as_ptr().cast();
            c::__rust_slab_typed_run(self.record.as_ptr(), Shared::<O>::finish_drop, shared);
        }
    }
}

impl<O: Owner> Shared<O> {
    /// Calls `f` with the cache and the state.
    ///
    /// # Safety
    ///
    /// Both must be initialized, and stay so for `'a`.
    #[inline]
    unsafe fn with<'a, R>(
        &'a self,
        f: impl for<'c> FnOnce(&'c O::Cache, &'a O::State<'c>) -> R,
    ) -> R {
        // SAFETY: Both are initialized. `f` knows only that `'c` outlasts `'a`, so it can keep the
        // borrow of the cache in the state or shorten it to `'a`, and the cache outlasts both.
        let (cache, state) = unsafe { (&*self.cache.get(), &*self.state.get()) };
        f(cache, state)
    }

    /// Runs a callback, unless the pool is being built or dropped, or another is running.
    ///
    /// It does not wait, because the other callback may be waiting for the allocator.
    ///
    /// # Safety
    ///
    /// `context` must be what [`PoolBuilder::build`] gave to a cache that still exists.
    pub(crate) unsafe fn call_back(
        context: *mut c_void,
        f: impl for<'a, 'c> FnOnce(&'c O::Cache, &'a O::State<'c>),
    ) {
        // SAFETY: It is made before the cache, and freed only after the cache has been destroyed.
        let this = unsafe { &*context.cast::<Self>() };
        if this.gate.cmpxchg(OPEN, IN_CALLBACK, Acquire).is_err() {
            return;
        }
        // SAFETY: The gate was open, and `finish_drop` now waits for this callback to leave.
        as_callback(|| unsafe { this.with(f) });
        if this.gate.cmpxchg(IN_CALLBACK, OPEN, Release).is_err() {
            this.last_callback_left.complete_all();
        }
    }

    /// Drops the state and the cache, and frees the rest.
    ///
    /// # Safety
    ///
    /// `shared` must come from a dropped [`Pool`], once, through `__rust_slab_typed_run`.
    unsafe extern "C" fn finish_drop(shared: *mut c_void) {
        let shared = shared.cast::<Self>();
        // SAFETY: It is freed only at the end of this function.
        let this = unsafe { &*shared };
        let gate = this.gate_at_drop.load(Acquire);
        if gate == IN_CALLBACK {
            this.last_callback_left.wait_for_completion();
        }
        // A gate that never opened means that the state could not be built.
        if gate != CLOSED {
            // SAFETY: The state is initialized. The pool is gone, and no callback passes the gate.
            unsafe { ptr::drop_in_place(this.state.get()) };
        }
        // SAFETY: The cache is initialized, and the state that borrowed it is gone.
        unsafe { ptr::drop_in_place(this.cache.get()) };
        // SAFETY: The pointer is a leaked `KVBox`. This context may wait, so the cache's drop
        // has destroyed it at once, and no callback looks at the gate any more.
        drop(unsafe { KVBox::from_raw(shared) });
    }
}

/// The description of a [`Pool`], from [`Builder::pool`].
///
/// # Invariants
///
/// `callbacks` take a `Shared<O>` as their context.
#[must_use]
pub struct PoolBuilder<'n, T, K: Kind<T>, O> {
    cache: Builder<'n, T, K>,
    owner: O,
    pub(crate) callbacks: Callbacks,
    /// Makes the type invariant in `O`: a supertype may be another owner, with another state.
    _invariant: PhantomData<fn(O) -> O>,
}

impl<'n, T, K: Kind<T>> Builder<'n, T, K> {
    /// Makes the cache part of a [`Pool`].
    pub fn pool<O: Owner<Cache = Cache<T, K>>>(self, owner: O) -> PoolBuilder<'n, T, K, O> {
        PoolBuilder {
            cache: self,
            owner,
            callbacks: Callbacks::default(),
            _invariant: PhantomData,
        }
    }
}

impl<'n, T: 'static, K: Kind<T> + 'static, O: Owner<Cache = Cache<T, K>>> PoolBuilder<'n, T, K, O> {
    /// Returns the initializer of the pool.
    pub fn build(self) -> impl PinInit<Pool<O>, Error> + use<'n, T, K, O> {
        pin_init::pin_init_scope(move || Ok(self.create()))
    }

    /// Makes the cache, and then the state.
    fn create(self) -> Result<Pool<O>> {
        let shared = pin_init!(Shared::<O> {
            state: Opaque::uninit(),
            cache: Opaque::uninit(),
            gate: Atomic::new(CLOSED),
            gate_at_drop: Atomic::new(CLOSED),
            last_callback_left <- Completion::new(),
        });
        let shared = KVBox::pin_init(shared, GFP_KERNEL)?;
        let context = ptr::from_ref(&*shared).cast_mut().cast();
        // SAFETY: The callbacks take a `Shared<O>`. This one is pinned, and from here on is freed
        // only by `finish_drop`, after the cache.
        let cache = unsafe { self.cache.create_with(self.callbacks, context, ptr::null()) }?;
        let record = cache.record();
        // SAFETY: The gate is closed, so nothing else touches the field.
        unsafe { shared.cache.get().write(cache) };
        // SAFETY: The value is never moved: `finish_drop` drops it in place.
        let shared = KVBox::leak(unsafe { Pin::into_inner_unchecked(shared) });
        // INVARIANT: The cache is initialized. If the state fails, the pool's drop destroys it.
        let pool = Pool {
            shared: NonNull::from(shared),
            record,
        };

        let shared = pool.shared();
        // SAFETY: The cache outlives the state, and `Owner::state` is generic over the lifetime, so
        // it cannot keep the borrow anywhere else. The gate is closed, so nothing else touches the
        // state, and the reference to that ends with its initialization.
        let (cache, state): (&'static O::Cache, &'static mut MaybeUninit<_>) =
            unsafe { (&*shared.cache.get(), &mut *shared.state.get().cast()) };
        state.write_pin_init(self.owner.state(cache))?;
        shared.gate.store(OPEN, Release);
        Ok(pool)
    }
}
