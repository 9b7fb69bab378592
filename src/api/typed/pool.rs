// SPDX-License-Identifier: GPL-2.0

//! A cache in one structure with the boxes that borrow it.

use crate::{builder::Callbacks, Builder, Cache, Kind};
use core::{marker::PhantomData, ptr};
use kernel::{
    prelude::*,
    sync::{
        atomic::{Acquire, Atomic, Full, Release},
        Completion,
    },
};

// The values of `Pool::gate`.
const CLOSED: u32 = 0;
const OPEN: u32 = 1;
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
/// - The `'static` in `state` stands for a borrow of `cache`. Only code that is generic over that
///   lifetime sees it, so no such borrow outlasts the pool.
/// - `state` and `cache` are initialized from when `gate` opens until it has closed and the last
///   callback has left.
#[pin_data(PinnedDrop)]
pub struct Pool<O: Owner> {
    // In the order of dropping. Callbacks look at `gate` until the cache is gone.
    #[pin]
    state: O::State<'static>,
    cache: O::Cache,
    gate: Atomic<u32>,
    #[pin]
    last_callback_left: Completion,
}

impl<O: Owner> Pool<O> {
    /// Calls `f` with the cache and the state. It takes no lock.
    #[inline]
    pub fn with<'a, R>(&'a self, f: impl for<'c> FnOnce(&'c O::Cache, &'a O::State<'c>) -> R) -> R {
        // SAFETY: `f` knows nothing of `'c` but that it outlasts `'a`. So it can keep the borrow
        // in the state or shorten it to `'a`, and the cache outlasts both.
        f(unsafe { &*ptr::from_ref(&self.cache) }, &self.state)
    }

    /// The cache, for boxes that are not kept in the state.
    #[inline]
    pub fn cache(&self) -> &O::Cache {
        &self.cache
    }

    /// Runs a callback, unless the pool is being built or dropped, or another is running.
    ///
    /// It does not wait, because the other callback may be waiting for the allocator.
    ///
    /// # Safety
    ///
    /// `context` must be what [`PoolBuilder::build`] gave to a cache that still exists.
    pub(crate) unsafe fn call_back(context: *mut c_void, f: impl FnOnce(&Self)) {
        let pool = context.cast::<Self>();
        // SAFETY: These two are made before the cache and dropped after it.
        let (gate, left) = unsafe { (&(*pool).gate, &(*pool).last_callback_left) };
        if gate.cmpxchg(OPEN, IN_CALLBACK, Acquire).is_err() {
            return;
        }
        // SAFETY: The pool is whole by the invariant, and `Owner` makes its parts `Sync`.
        f(unsafe { &*pool });
        if gate.cmpxchg(IN_CALLBACK, OPEN, Release).is_err() {
            left.complete_all();
        }
    }
}

#[pinned_drop]
impl<O: Owner> PinnedDrop for Pool<O> {
    fn drop(self: Pin<&mut Self>) {
        if self.gate.xchg(CLOSED, Full) == IN_CALLBACK {
            self.last_callback_left.wait_for_completion();
        }
    }
}

/// The description of a [`Pool`], from [`Builder::pool`].
///
/// # Invariants
///
/// `callbacks` take a `Pool<O>` as their context.
#[must_use]
pub struct PoolBuilder<'n, T, K: Kind<T>, O> {
    cache: Builder<'n, T, K>,
    owner: O,
    pub(crate) callbacks: Callbacks,
    // A supertype of `O` may be another owner, with another state.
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
        let Self {
            cache: builder,
            owner,
            callbacks,
            ..
        } = self;
        try_pin_init!(&this in Pool::<O> {
            gate: Atomic::new(CLOSED),
            last_callback_left <- Completion::new(),
            // SAFETY: The pool is pinned, and its gate is ready and outlives the cache. The pool
            // borrows nothing, so it stays valid if it is forgotten.
            cache: unsafe { builder.create_with(callbacks, this.as_ptr().cast()) }?,
            // SAFETY: `cache` is ready and outlives the state. `Owner::state` is generic over the
            // lifetime, so it cannot keep the borrow anywhere else.
            state <- owner.state(unsafe { &(*this.as_ptr()).cache }),
        })
        .pin_chain(|pool| {
            pool.gate.store(OPEN, Release);
            Ok(())
        })
    }
}
