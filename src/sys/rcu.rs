// SPDX-License-Identifier: GPL-2.0

//! Grace periods.

use super::c;

pub(crate) use kernel::bindings::callback_head as Head;

/// The size of a `struct rcu_head`.
pub(crate) const HEAD_BYTES: usize = size_of::<Head>();

/// Calls `callback` with `head` after a grace period, in softirq context. Not from NMI.
///
/// # Safety
///
/// `head` is [`HEAD_BYTES`] of word-aligned memory that nothing else uses until then, and
/// [`barrier`] is called before the module goes.
pub(crate) unsafe fn call(head: usize, callback: unsafe extern "C" fn(*mut Head)) {
    // SAFETY: The caller's requirements are those of `call_rcu()`.
    unsafe { c::shim_call_rcu(head as *mut Head, Some(callback)) }
}

/// Waits for the callbacks of all earlier [`call`]s. May sleep.
pub(crate) fn barrier() {
    // SAFETY: The shim takes no argument.
    unsafe { c::shim_rcu_barrier() }
}

/// Waits for a grace period. May sleep.
pub(crate) fn synchronize() {
    // SAFETY: The shim takes no argument.
    unsafe { c::shim_synchronize_rcu() }
}

/// Waits for a grace period, and interrupts the other CPUs to make it short. May sleep.
pub(crate) fn synchronize_expedited() {
    // SAFETY: The shim takes no argument.
    unsafe { c::shim_synchronize_rcu_expedited() }
}

/// Waits for what the kernel's own `kvfree_rcu()` has queued so far. May sleep.
pub(crate) fn kvfree_barrier() {
    // SAFETY: The shim takes no argument.
    unsafe { c::shim_kvfree_rcu_barrier() }
}
