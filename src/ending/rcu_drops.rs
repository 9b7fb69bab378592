// SPDX-License-Identifier: GPL-2.0

//! Queues the drops of `RcuBox`es, and lets a module that is unloaded wait for them.
//!
//! A pending drop may run the code of any Rust module, and may queue further drops, as when each
//! value of a list owns the next. A module that is unloaded must wait for the whole of such a
//! chain. It must not wait for the new drops that other modules keep queueing, because those may
//! never end.
//!
//! So each drop belongs to one of two phases, called even and odd. A drop that is queued by another
//! drop stays in the phase of that one, and any other joins the current phase. [`finish_pending`]
//! makes the other phase the current one, and then waits until the old one is empty.

use crate::sys::{
    drops,
    rcu::{self, Head},
};
use core::sync::atomic::{fence, AtomicBool, Ordering::*};

/// `rcu_callback_t`.
pub(crate) type Callback = unsafe extern "C" fn(*mut Head);

/// The phase that new drops join. The other is empty, except during [`finish_pending`].
static CURRENT_PHASE: AtomicBool = AtomicBool::new(false);

/// The flag that says that `phase` may have pending drops.
///
/// It is set after each drop is queued, and cleared before the barrier that waits for them.
fn was_queued(phase: bool) -> &'static AtomicBool {
    static EVEN: AtomicBool = AtomicBool::new(false);
    static ODD: AtomicBool = AtomicBool::new(false);
    if phase {
        &ODD
    } else {
        &EVEN
    }
}

/// Calls `even` or `odd` after a grace period, depending on the drop's phase. Any context but NMI.
///
/// # Safety
///
/// Nothing else may use `head` until then. Each callback must be safe to call with it, and must
/// pass its own phase to [`run`].
#[inline]
pub(crate) unsafe fn queue(head: *mut Head, even: Callback, odd: Callback) {
    // The read lock lets `finish_pending` wait for callers that have seen the old current phase.
    let _guard = kernel::sync::rcu::read_lock();
    let mut phase = CURRENT_PHASE.load(Relaxed);
    if drops::has_running_drop(!phase) {
        phase = !phase;
    }
    // SAFETY: The head is set aside for this call, and each module's unloading runs
    // `finish_pending`, so the callback's code is still there when it is called.
    unsafe { rcu::call(head as usize, if phase { odd } else { even }) };

    // The fence pairs with the swap in `finish_pending`. The flag is written only if it is clear,
    // so that its cache line can stay shared between the CPUs.
    fence(SeqCst);
    if !was_queued(phase).load(Relaxed) {
        was_queued(phase).store(true, Release);
    }
}

/// Calls `drop`, and notes its phase meanwhile for the drops that it queues. RCU callbacks only.
///
/// # Safety
///
/// It must be safe to call `drop` with `head`.
#[inline]
pub(crate) unsafe fn run(head: *mut Head, drop: Callback, phase: bool) {
    // A per-CPU count is enough, because an RCU callback stays on its CPU, even on `PREEMPT_RT`.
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
