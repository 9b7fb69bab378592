// SPDX-License-Identifier: GPL-2.0

//! Functions that run later, in a worker that makes progress even when memory is exhausted.
//!
//! The kernel crate's work items cannot be flushed, cancelled or made deferrable.

use super::c;
use core::ptr::NonNull;
use kernel::{alloc::AllocError, error::to_result, prelude::*};

/// The module's work queue. It must outlive every [`Job`].
pub(crate) struct Queue(());

impl Queue {
    /// # Safety
    ///
    /// Call this once, before any [`Job`] is made, and drop it after the last.
    pub(crate) unsafe fn new() -> Result<Self> {
        // SAFETY: There is no other queue.
        to_result(unsafe { c::shim_queue_create() }).map(|()| Self(()))
    }
}

impl Drop for Queue {
    fn drop(&mut self) {
        // SAFETY: `new` made the queue, and its caller has dropped every job.
        unsafe { c::shim_queue_destroy() }
    }
}

/// Whether a job's delay may wake an idle CPU.
#[derive(PartialEq)]
pub(crate) enum Timer {
    Punctual,
    Deferrable,
}

/// A function and its argument. It never runs twice at once. Dropping it waits for it.
pub(crate) struct Job(NonNull<c::shim_job>);

// SAFETY: The work queue's functions may be called from any thread.
unsafe impl Send for Job {}
// SAFETY: They also synchronise among themselves.
unsafe impl Sync for Job {}

impl Job {
    /// May sleep.
    pub(crate) fn new(function: fn(u32), argument: u32, timer: Timer) -> Result<Self, AllocError> {
        /// # Safety
        ///
        /// `function` is a `fn(u32)`.
        unsafe extern "C" fn run(function: *mut c_void, argument: c_uint) {
            // SAFETY: The caller says so.
            unsafe { core::mem::transmute::<*mut c_void, fn(u32)>(function)(argument) }
        }
        let deferrable = timer == Timer::Deferrable;
        // SAFETY: The shim passes `function` back to `run` unchanged.
        let job =
            unsafe { c::shim_job_create(Some(run), function as *mut c_void, argument, deferrable) };
        NonNull::new(job).map(Self).ok_or(AllocError)
    }

    /// Makes the job run after a delay, unless it is waiting to run already. Any context.
    pub(crate) fn queue(&self, delay_ms: u32) {
        // SAFETY: The job is live, and so is the queue, by the contract of `Queue::new`.
        unsafe { c::shim_job_queue(self.0.as_ptr(), delay_ms) }
    }

    /// Runs the job now if it is waiting, and waits for its end. May sleep.
    pub(crate) fn flush(&self) {
        // SAFETY: The job is live.
        unsafe { c::shim_job_flush(self.0.as_ptr()) }
    }

    /// Waits for the job's end, and makes `queue` do nothing from now on. May sleep.
    pub(crate) fn stop(&self) {
        // SAFETY: The job is live.
        unsafe { c::shim_job_stop(self.0.as_ptr()) }
    }
}

impl Drop for Job {
    fn drop(&mut self) {
        // SAFETY: The job is live, and is not used again.
        unsafe { c::shim_job_destroy(self.0.as_ptr()) }
    }
}
