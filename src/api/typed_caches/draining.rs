// SPDX-License-Identifier: GPL-2.0

//! Caches that were dropped before their objects, and end with the last of them. May sleep.
//!
//! A count of the objects would be a cache line that every CPU writes. Instead a timer adds up the
//! per-CPU counters that each cache has anyway. A cache that has been dropped cannot allocate, so
//! once that sum is 0 it stays 0.

use super::{Record, Stage, TypedCaches, TYPED_CACHES};
use crate::{
    cache::Cache,
    sys::{
        rcu,
        table::Reference,
        work::{Kind, WorkItem},
    },
};
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};
use kernel::{prelude::*, sync::Arc};

const FIRST_DELAY_MS: u32 = 10;
const LONGEST_DELAY_MS: u32 = 1000;

/// The timer, which runs only while some cache is draining.
pub(super) struct Poll {
    work: WorkItem,
    delay_ms: AtomicU32,
}

impl Poll {
    /// Makes a timer that is not running.
    pub(super) fn new() -> Result<Self> {
        Ok(Self {
            // It may wait for `state`, whose holder may wait for memory.
            work: WorkItem::new(poll, 0, Kind::CallsClient)?,
            delay_ms: AtomicU32::new(FIRST_DELAY_MS),
        })
    }

    fn start(&self, delay_ms: u32) {
        self.delay_ms.store(delay_ms, Relaxed);
        self.work.queue(delay_ms);
    }
}

fn poll(_: u32) {
    let Some(typed) = TYPED_CACHES.get() else {
        return;
    };
    if !typed.end_drained_caches() {
        let doubled = 2 * typed.poll.delay_ms.load(Relaxed);
        typed.poll.start(doubled.min(LONGEST_DELAY_MS));
    }
}

fn has_objects(record: &Record) -> bool {
    Reference::<Cache>::to(record.cache_id).is_some_and(|cache| cache.live_objects() > 0)
}

impl TypedCaches {
    /// Destroys the cache of `record` now if it has no object, and otherwise after the last.
    pub(super) fn release(&self, record: &Record) {
        if !has_objects(record) {
            return self.destroy_drained(record);
        }
        if let Some(cache) = Reference::<Cache>::to(record.cache_id) {
            cache.shrink();
        }
        self.set_stage(record, Stage::Draining);
        self.poll.start(FIRST_DELAY_MS);
    }

    fn destroy_drained(&self, record: &Record) {
        // The last frees are counted, but may not have returned. They are RCU readers.
        rcu::synchronize();
        self.destroy(record);
    }

    /// Hands the caches that have drained to the worker. Says whether no other is draining.
    fn end_drained_caches(&self) -> bool {
        /// # Safety
        ///
        /// `record` is registered, and nothing else destroys it.
        unsafe extern "C" fn destroy(record: *mut c_void) {
            // SAFETY: The record is registered.
            unsafe { super::with_record(record, TypedCaches::destroy_drained) }
        }
        // Unloading destroys draining caches itself, once it has waited for the worker.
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
            // SAFETY: The new stage keeps anything else from destroying the record. The function
            // that set the old one was the last for this record, and has started.
            unsafe { self.queue(entry.record.clone(), destroy, record) };
        }
        all_drained
    }
}
