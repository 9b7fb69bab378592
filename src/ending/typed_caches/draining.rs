// SPDX-License-Identifier: GPL-2.0

//! Destroys a cache that was dropped before its objects, once the last of them has been freed.
//!
//! A reference count would tell at once, but it would be a cache line that every CPU writes for
//! every object. Instead a timer adds up the per-CPU counters that each cache has anyway. Nothing
//! can allocate from a cache that was dropped, so once that sum is 0 it stays 0.
//!
//! All functions here may sleep.

use super::{Record, Stage, TypedCaches, TYPED_CACHES};
use crate::{
    cache::Cache,
    ending::Poll,
    sys::{rcu, table::Reference, work::Kind},
};
use kernel::{prelude::*, sync::Arc};

/// Makes the timer that looks at the draining caches. It runs only while there is one.
pub(super) fn new_poll() -> Result<Poll> {
    // The work takes `state`, whose holder may be waiting for memory. So it must not run on the
    // queue that reclaim depends on.
    Poll::new(look, Kind::CallsClient)
}

fn look(_: u32) {
    if let Some(typed) = TYPED_CACHES
        .get()
        .filter(|typed| !typed.end_drained_caches())
    {
        typed.poll.again();
    }
}

fn has_objects(record: &Record) -> bool {
    Reference::<Cache>::to(record.cache_id).is_some_and(|cache| cache.live_objects() > 0)
}

impl TypedCaches {
    /// Destroys a cache now if it has no live object, and otherwise leaves it to the timer.
    pub(crate) fn release(&self, record: &Record) {
        if !has_objects(record) {
            return self.destroy_drained(record);
        }
        if let Some(cache) = Reference::<Cache>::to(record.cache_id) {
            cache.shrink();
        }
        self.set_stage(record, Stage::Draining);
        self.poll.start();
    }

    fn destroy_drained(&self, record: &Record) {
        // A free is counted before it returns, so the last ones may still be using the cache. Each
        // runs as an RCU reader, so a grace period waits for them.
        rcu::synchronize();
        self.destroy(record);
    }

    /// Has the worker destroy the caches that have drained. Returns false if any may be left.
    fn end_drained_caches(&self) -> bool {
        /// # Safety
        ///
        /// `record` must be registered, and nothing else may destroy it.
        unsafe extern "C" fn destroy(record: *mut c_void) {
            // SAFETY: The record is registered.
            unsafe { super::with_record(record, TypedCaches::destroy_drained) }
        }
        // Unloading waits for the worker and then destroys draining caches itself, so nothing may
        // be queued meanwhile. The timer tries again later.
        let Some(_not_unloading) = self.unloading.try_lock() else {
            return false;
        };
        let mut all_drained = true;
        for entry in self.state.lock().entries.iter_mut() {
            if entry.stage != Stage::Draining {
                continue;
            }
            if has_objects(&entry.record) {
                all_drained = false;
                continue;
            }
            entry.stage = Stage::Destroying;
            let record = Arc::as_ptr(&entry.record).cast_mut().cast();
            // SAFETY: The new stage keeps anything else from destroying the record. The last call
            // that was queued for it has started, because that call set the stage to `Draining`.
            unsafe { self.queue(entry.record.clone(), destroy, record) };
        }
        all_drained
    }
}
