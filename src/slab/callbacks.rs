// SPDX-License-Identifier: GPL-2.0

//! The functions that a cache's client has given, and the two ways in which their calls end.
//!
//! A cache is *silenced* when the client's code is about to be unloaded. Running calls are waited
//! for and no new one starts, but the cache itself can still be used. A cache is *closed* when it
//! has been destroyed. It then allocates nothing, though objects that were left can still be freed.
//!
//! No callback is called under a spinlock, a CPU cache or the `reaping` mutex.

use super::{Pointer, SlotView};
use crate::sys::{c, gfp::Gfp, memory::Bytes, wait::Waiters};
use core::sync::atomic::{
    AtomicBool, AtomicUsize,
    Ordering::{Acquire, Relaxed, Release},
};
use kernel::{prelude::*, types::ScopeGuard};

/// A client's answer to a request to move an object, with the objects that are to be freed.
pub(crate) enum Move {
    Done { old: Pointer },
    Later { unused: Pointer },
    Never { unused: Pointer },
    Dropped { old: Pointer, unused: Pointer },
}

/// A client's constructor, destructor, `reclaim` and `move`, and the means to end their calls.
///
/// # Invariants
///
/// Until [`Self::set_closed`], the functions may be called as `include/rust_slab.h` describes.
pub(crate) struct Callbacks {
    args: c::rust_slab_args,
    closed: AtomicBool,
    /// The number of calls under way, plus [`SILENCED`].
    calls: AtomicUsize,
}

const SILENCED: usize = 1 << (usize::BITS - 1);

// SAFETY: The header says that the callbacks run in any task, and the context is only passed on.
unsafe impl Send for Callbacks {}
// SAFETY: As above.
unsafe impl Sync for Callbacks {}

impl Callbacks {
    /// Takes the functions from a client's arguments.
    ///
    /// # Safety
    ///
    /// The functions in `args` keep the contract of `struct rust_slab_args` until `set_closed`.
    pub(crate) unsafe fn new(args: c::rust_slab_args) -> Self {
        Self {
            args,
            closed: AtomicBool::new(false),
            calls: AtomicUsize::new(0),
        }
    }

    /// Makes the set for a cache that has no callback.
    pub(crate) fn none() -> Self {
        // SAFETY: Zero is the default of every field, and gives no function.
        unsafe { Self::new(core::mem::zeroed()) }
    }

    /// Notes that the cache has been destroyed, after which no callback is called. The caller must
    /// have made sure that none is running.
    pub(crate) fn set_closed(&self) {
        self.closed.store(true, Relaxed);
    }

    /// Ends all calls, and waits for those under way, while the cache stays open. May sleep.
    pub(crate) fn silence(&self) {
        self.calls.fetch_or(SILENCED, Relaxed);
        Waiters::wait_until(|| self.calls.load(Acquire) == SILENCED);
    }

    /// Returns whether [`Self::silence`] was called.
    pub(crate) fn is_silenced(&self) -> bool {
        self.calls.load(Relaxed) & SILENCED != 0
    }

    /// Returns `function` if it may be called, with a guard that the caller must keep during the
    /// call, so that [`Self::silence`] waits for it.
    fn enter<F>(&self, function: Option<F>) -> Option<(F, impl Drop + '_)> {
        let function = self.get(function)?;
        let calls = self.calls.fetch_add(1, Relaxed);
        let call = ScopeGuard::new(|| {
            if self.calls.fetch_sub(1, Release) == SILENCED + 1 {
                Waiters::wake_all();
            }
        });
        (calls & SILENCED == 0).then_some((function, call))
    }

    /// Returns whether the cache has been destroyed.
    pub(crate) fn is_closed(&self) -> bool {
        self.closed.load(Relaxed)
    }

    /// Returns `function`, unless the cache is closed.
    fn get<F>(&self, function: Option<F>) -> Option<F> {
        function.filter(|_| !self.is_closed())
    }

    /// The constructor; for a moved cache, the one that its adapter calls.
    pub(crate) fn ctor_address(&self) -> Option<usize> {
        let ctor = self.args.ctor? as usize;
        Some(if ctor == c::shim_call_slub_ctor as *const () as usize {
            self.args.context as usize
        } else {
            ctor
        })
    }

    /// The addresses of the client's functions.
    pub(crate) fn addresses(&self) -> impl Iterator<Item = usize> {
        let dtor = self.args.dtor.map(|code| code as usize);
        let reclaim = self.args.reclaim.map(|code| code as usize);
        let relocate = self.args.move_.map(|code| code as usize);
        [self.ctor_address(), dtor, reclaim, relocate]
            .into_iter()
            .flatten()
    }

    /// Whether the cache still exists, and is to go with the module at this address.
    pub(crate) fn belong_to(&self, module: usize) -> bool {
        self.args.owner as usize == module && !self.is_closed()
    }

    /// Returns whether the client gave a destructor.
    pub(crate) fn has_dtor(&self) -> bool {
        self.args.dtor.is_some()
    }

    /// Returns whether the cache has a destructor that can no longer be called.
    pub(crate) fn misses_dtor(&self) -> bool {
        self.has_dtor() && self.is_silenced()
    }

    /// Returns whether the client gave a constructor or a destructor.
    pub(crate) fn constructs(&self) -> bool {
        self.args.ctor.is_some() || self.has_dtor()
    }

    /// Returns whether there is a `reclaim` callback to call.
    pub(crate) fn can_reclaim(&self) -> bool {
        self.get(self.args.reclaim).is_some()
    }

    /// Returns whether there is a `move` callback to call.
    pub(crate) fn can_move(&self) -> bool {
        self.get(self.args.move_).is_some()
    }

    /// Runs the constructor on an object that no client has yet, in the context of the allocation.
    /// Returns whether it succeeded.
    pub(crate) fn construct(&self, object: Bytes<'_>, gfp: Gfp) -> bool {
        let Some((ctor, _call)) = self.enter(self.args.ctor) else {
            return self.args.ctor.is_none();
        };
        // SAFETY: By the invariant; nobody else knows of the object yet.
        unsafe {
            ctor(
                object.address() as *mut c_void,
                gfp.bits(),
                self.args.context,
            ) == 0
        }
    }

    /// Runs the destructor on one slot of a slab that is being given back. May sleep.
    pub(crate) fn destruct(&self, slot: SlotView<'_>) {
        if let Some((dtor, _call)) = self.enter(self.args.dtor) {
            // SAFETY: By the invariant; the object is free, and will not be used again.
            unsafe { dtor(slot.address() as *mut c_void, self.args.context) }
        }
    }

    /// Asks the client to free what it can spare. May sleep.
    pub(crate) fn reclaim(&self) {
        if let Some((reclaim, _call)) = self.enter(self.args.reclaim) {
            // SAFETY: By the invariant.
            unsafe { reclaim(self.args.context) }
        }
    }

    /// Asks the client to move `from` to the new object `to`. May sleep.
    pub(crate) fn relocate(&self, from: SlotView<'_>, to: Pointer) -> Move {
        let Some((_, _call)) = self.enter(self.args.move_) else {
            return Move::Later { unused: to };
        };
        // SAFETY: By the invariant; the view keeps `from` readable. With each of the two answers
        // that make a `Pointer` of it, the client has given that object up.
        unsafe {
            match c::shim_call_move(
                &self.args,
                from.address() as *mut c_void,
                to.address() as *mut c_void,
            ) {
                c::RUST_SLAB_MOVE_DONE => Move::Done {
                    old: Pointer::new(from.address()),
                },
                c::RUST_SLAB_MOVE_FREE => Move::Dropped {
                    old: Pointer::new(from.address()),
                    unused: to,
                },
                c::RUST_SLAB_MOVE_NEVER => Move::Never { unused: to },
                _ => Move::Later { unused: to },
            }
        }
    }
}
