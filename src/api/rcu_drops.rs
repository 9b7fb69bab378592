// SPDX-License-Identifier: GPL-2.0

//! The pending drops of all `RcuBox`es, and waiting for them.
//!
//! A pending drop may run the code of any Rust module, and may queue further drops. A module that
//! unloads must wait for the whole chain, but not for the drops that other modules keep queueing.
//! So each drop belongs to one of two phases. A new drop joins the current phase, unless it is
//! queued by a drop of the other one. [`finish_pending`] switches phases and empties the old one.

use crate::sys::{
    drops,
    rcu::{self, Head},
};
use core::sync::atomic::{fence, AtomicBool, Ordering::*};

type Callback = unsafe extern "C" fn(*mut Head);

/// The phase that new drops join. The other is empty, except during [`finish_pending`].
static CURRENT_PHASE: AtomicBool = AtomicBool::new(false);

/// Set after each drop of `phase` is queued, and cleared before a barrier that waits for it.
fn was_queued(phase: bool) -> &'static AtomicBool {
    static EVEN: AtomicBool = AtomicBool::new(false);
    static ODD: AtomicBool = AtomicBool::new(false);
    if phase {
        &ODD
    } else {
        &EVEN
    }
}

/// Calls one of `even` and `odd` after a grace period. Any context but NMI.
///
/// # Safety
///
/// Nothing else may use `head` until then. Each callback must be safe to call with it, and must
/// pass its own phase to [`__rust_slab_run_rcu_drop`].
#[no_mangle]
unsafe extern "C" fn __rust_slab_queue_rcu_drop(head: *mut Head, even: Callback, odd: Callback) {
    // Lets `finish_pending` wait for callers that still see the old phase as the current one.
    let _guard = kernel::sync::rcu::read_lock();
    let mut phase = CURRENT_PHASE.load(Relaxed);
    if drops::has_running_drop(!phase) {
        phase = !phase;
    }
    // SAFETY: The head is set aside for this call, and each module's unloading runs
    // `finish_pending`, so the callback's code is still there when it is called.
    unsafe { rcu::call(head as usize, if phase { odd } else { even }) };

    // Pairs with the swap in `finish_pending`. Reading first keeps the cache line shared.
    fence(SeqCst);
    if !was_queued(phase).load(Relaxed) {
        was_queued(phase).store(true, Release);
    }
}

/// Calls `drop` from an RCU callback, so that the drops which it queues stay in its phase.
///
/// # Safety
///
/// It must be safe to call `drop` with `head`.
#[no_mangle]
unsafe extern "C" fn __rust_slab_run_rcu_drop(head: *mut Head, drop: Callback, phase: bool) {
    // An RCU callback cannot change CPUs, even on `PREEMPT_RT`.
    drops::add_running_drops(phase, 1);
    // SAFETY: The grace period is over, and this is the one call of `drop` for `head`.
    unsafe { drop(head) };
    drops::add_running_drops(phase, -1);
}

/// Waits for the drops that are pending, and for those that they queue in turn.
///
/// May sleep. Only one task may call this at a time.
pub(super) fn finish_pending() {
    let old = CURRENT_PHASE.load(Relaxed);
    if !was_queued(old).load(Acquire) {
        return;
    }
    CURRENT_PHASE.store(!old, Relaxed);
    rcu::synchronize();
    while was_queued(old).swap(false, SeqCst) {
        rcu::barrier();
    }
}
