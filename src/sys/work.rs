// SPDX-License-Identifier: GPL-2.0

//! Work items: functions that run later, in a worker that makes progress even when memory is exhausted.
//!
//! The kernel crate's work items cannot be flushed, cancelled or made deferrable.

use super::c;
use core::ptr::NonNull;
use kernel::{alloc::AllocError, error::to_result, prelude::*};

/// The module's work queues. They must outlive every [`WorkItem`].
pub(crate) struct Queues(());

impl Queues {
    /// Makes the queues.
    ///
    /// # Safety
    ///
    /// Call this once, before any [`WorkItem`] is made, and drop it after the last.
    pub(crate) unsafe fn new() -> Result<Self> {
        // SAFETY: There are no other queues.
        to_result(unsafe { c::shim_queues_create() }).map(|()| Self(()))
    }
}

impl Drop for Queues {
    fn drop(&mut self) {
        // SAFETY: `new` made the queues, and its caller has dropped every work item.
        unsafe { c::shim_queues_destroy() }
    }
}

/// How a work item is scheduled.
#[derive(Clone, Copy)]
#[repr(u32)]
pub(crate) enum Kind {
    /// Its delay may wake an idle CPU.
    Punctual = c::SHIM_WORK_PUNCTUAL,
    /// It waits until something else wakes a CPU.
    Deferrable = c::SHIM_WORK_DEFERRABLE,
    /// Punctual, and on a queue apart, since a client's code may block or wait for other work items.
    CallsClient = c::SHIM_WORK_CALLS_CLIENT,
    /// Punctual, and on the kernel's queue: it may wait for anything, and reclaim never waits for it.
    Ordinary = c::SHIM_WORK_ORDINARY,
    /// Punctual, and at a priority above that of ordinary tasks, so that they cannot outrun it.
    Urgent = c::SHIM_WORK_URGENT,
}

impl Kind {
    /// `CallsClient` if the work item runs a client's code, else `Punctual`.
    pub(crate) fn calling_client(calls_client: bool) -> Self {
        if calls_client {
            Self::CallsClient
        } else {
            Self::Punctual
        }
    }
}

/// A function and its argument. It never runs twice at once. Dropping it waits for it.
pub(crate) struct WorkItem(NonNull<c::shim_work>);

// SAFETY: The work queue's functions may be called from any thread.
unsafe impl Send for WorkItem {}
// SAFETY: They also synchronise among themselves.
unsafe impl Sync for WorkItem {}

impl WorkItem {
    /// Makes a work item that is not queued yet. May sleep.
    pub(crate) fn new(function: fn(u32), argument: u32, kind: Kind) -> Result<Self, AllocError> {
        /// # Safety
        ///
        /// `function` is a `fn(u32)`.
        unsafe extern "C" fn run(function: *mut c_void, argument: c_uint) {
            // SAFETY: `new` passed a `fn(u32)`, and the shim hands it back unchanged.
            unsafe { core::mem::transmute::<*mut c_void, fn(u32)>(function)(argument) }
        }
        // SAFETY: The shim passes `function` back to `run` unchanged.
        let item = unsafe {
            c::shim_work_create(Some(run), function as *mut c_void, argument, kind as u32)
        };
        NonNull::new(item).map(Self).ok_or(AllocError)
    }

    /// Makes the work item run after a delay, unless it is waiting to run already. Any context.
    pub(crate) fn queue(&self, delay_ms: u32) {
        // SAFETY: The work item is live, and so is its queue, by the contract of `Queues::new`.
        unsafe { c::shim_work_queue(self.0.as_ptr(), delay_ms) }
    }

    /// Runs the work item now if it is waiting, and waits for its end. May sleep.
    pub(crate) fn flush(&self) {
        // SAFETY: The work item is live.
        unsafe { c::shim_work_flush(self.0.as_ptr()) }
    }

    /// Waits for the work item's end, and makes `queue` do nothing from now on. May sleep.
    pub(crate) fn stop(&self) {
        // SAFETY: The work item is live.
        unsafe { c::shim_work_stop(self.0.as_ptr()) }
    }
}

impl Drop for WorkItem {
    fn drop(&mut self) {
        // SAFETY: The work item is live, and is not used again.
        unsafe { c::shim_work_destroy(self.0.as_ptr()) }
    }
}
