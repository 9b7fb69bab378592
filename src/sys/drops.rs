// SPDX-License-Identifier: GPL-2.0

//! Tells whether a typed cache can be dropped in the current context, and provides the work queue
//! for the drops that cannot.

use super::c;
use core::ptr::NonNull;
use kernel::{bindings, prelude::*, workqueue::Queue};

/// A function of a client, which is called with the pointer that the client gave along with it.
pub(crate) type ClientFn = unsafe extern "C" fn(*mut c_void);

/// Calls `function`. Until it returns, [`may_wait_for_callbacks`] is false in this task.
///
/// # Safety
///
/// It must be safe to call `function` with `data` once, in this context.
pub(crate) unsafe fn call_as_callback(function: ClientFn, data: *mut c_void) {
    // SAFETY: The shim calls `function` with `data` exactly once, before it returns.
    unsafe { c::shim_call_as_callback(Some(function), data) }
}

/// Whether the caller may wait for a cache's callbacks. Any context.
///
/// It may if it is a task that can sleep, and is neither inside a callback nor reclaiming memory.
pub(crate) fn may_wait_for_callbacks() -> bool {
    // SAFETY: The shim takes its lock only after it has seen that the context allows it.
    unsafe { c::shim_may_wait_for_callbacks() }
}

/// Adds to this CPU's count of running RCU drops of one phase. Any context.
pub(crate) fn add_running_drops(phase: bool, amount: c_int) {
    // SAFETY: It is one per-CPU operation, on an array of two counts.
    unsafe { c::shim_running_drops_add(phase, amount) }
}

/// Whether an RCU drop of this phase is running on this CPU. Any context.
pub(crate) fn has_running_drop(phase: bool) -> bool {
    // SAFETY: It is one per-CPU operation, on an array of two counts.
    unsafe { c::shim_running_drops(phase) != 0 }
}

/// A work queue that can be flushed. Dropping it waits for its work.
///
/// # Invariants
///
/// The pointer is that of a work queue, which this value owns.
pub(crate) struct DropQueue(NonNull<bindings::workqueue_struct>);

// SAFETY: A work queue may be used and destroyed from any thread.
unsafe impl Send for DropQueue {}
// SAFETY: A work queue does its own locking.
unsafe impl Sync for DropQueue {}

impl DropQueue {
    /// Makes an empty queue. May sleep.
    pub(crate) fn new() -> Result<Self> {
        // SAFETY: It only allocates, and returns null if it cannot.
        let queue = unsafe { c::shim_drop_queue_create() };
        Ok(Self(NonNull::new(queue.cast()).ok_or(ENOMEM)?))
    }

    /// Borrows the queue as the type that takes the kernel crate's work items.
    pub(crate) fn queue(&self) -> &Queue {
        // SAFETY: By the invariant, the queue exists while `self` is borrowed.
        unsafe { Queue::from_raw(self.0.as_ptr()) }
    }

    /// Waits for all work that was queued before this call. May sleep.
    pub(crate) fn flush(&self) {
        // SAFETY: By the invariant, the queue exists.
        unsafe { bindings::__flush_workqueue(self.0.as_ptr()) }
    }
}

impl Drop for DropQueue {
    fn drop(&mut self) {
        // SAFETY: This value owns the queue, and nothing borrows it any more.
        unsafe { bindings::destroy_workqueue(self.0.as_ptr()) }
    }
}
