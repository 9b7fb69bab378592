// SPDX-License-Identifier: GPL-2.0

//! Sleeping until another task has changed some atomic variable.
//!
//! The whole module has one wait queue, because waiting is rare: it happens when a cache is shrunk
//! or destroyed. Since the queue is no part of what is waited for, the waiter may free that as soon
//! as its condition holds, even if the other task has yet to call [`Waiters::wake_all`].
//!
//! `wait_var_event()` would allow that too. But an allocation may come from under the scheduler's
//! locks, where the wake-up must be left to an `irq_work`, which cannot carry an address.

use super::c;
use kernel::prelude::*;

/// The module's wait queue. The one value of this type only keeps the queue usable.
pub(crate) struct Waiters(());

impl Waiters {
    /// Makes the value that must be dropped after the last call of [`Self::wake_all`], at unload.
    pub(crate) fn new() -> Self {
        Self(())
    }

    /// Sleeps until `done` returns true. `done` must not sleep, and is not called again after that.
    ///
    /// Whoever makes the condition true must then call [`Self::wake_all`].
    pub(crate) fn wait_until<F: FnMut() -> bool>(mut done: F) {
        // SAFETY: The shim passes the pointer to `call` only, and only until it returns.
        unsafe { c::shim_wait(Some(call::<F>), (&raw mut done).cast()) }
    }

    /// Like [`Self::wait_until`], but gives up after about a second. Returns whether `done` held.
    ///
    /// The second is slept in ten parts, so that a pause of the whole machine, as when a guest is
    /// not scheduled, uses up only one of them.
    pub(crate) fn wait_a_second_for<F: FnMut() -> bool>(mut done: F) -> bool {
        (0..10).any(|_| {
            // SAFETY: The shim passes the pointer to `call` only, and only until it returns.
            unsafe { c::shim_wait_timeout(Some(call::<F>), (&raw mut done).cast(), 100) }
        })
    }

    /// Makes every waiter test its condition again. Any context.
    ///
    /// This costs a full memory barrier even if nobody waits, so it is not for the fast paths.
    pub(crate) fn wake_all() {
        // SAFETY: The queue is static, and the shim defers the wake-up where it may not lock.
        unsafe { c::shim_wake_all() }
    }
}

impl Drop for Waiters {
    fn drop(&mut self) {
        // SAFETY: This only waits for a deferred wake-up, whose code is about to be unloaded.
        unsafe { c::shim_wait_exit() }
    }
}

/// Calls a waiter's condition for the shim.
///
/// # Safety
///
/// `done` points to an `F` that nothing else uses during the call.
unsafe extern "C" fn call<F: FnMut() -> bool>(done: *mut c_void) -> bool {
    // SAFETY: The waiter lends its closure to the shim, and does not touch it meanwhile.
    unsafe { (*done.cast::<F>())() }
}
