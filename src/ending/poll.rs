// SPDX-License-Identifier: GPL-2.0

//! A timer for those who wait for the last object of a cache or a heap to be freed.
//!
//! A free cannot announce that it is the last: that would need a count which every CPU writes. So
//! the timer's function adds up the per-CPU counters, at first soon and then less and less often.

use crate::sys::work::{Kind, WorkItem};
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};
use kernel::prelude::*;

const FIRST_DELAY_MS: u32 = 10;
const LONGEST_DELAY_MS: u32 = 1000;

/// It runs only while somebody asks it to. Dropping it waits for its function.
pub(crate) struct Poll {
    work: WorkItem,
    delay_ms: AtomicU32,
}

impl Poll {
    /// Makes a timer that is not running. May sleep.
    pub(crate) fn new(look: fn(u32), kind: Kind) -> Result<Self> {
        Ok(Self {
            work: WorkItem::new(look, 0, kind)?,
            delay_ms: AtomicU32::new(FIRST_DELAY_MS),
        })
    }

    /// Has the function run soon, for something new to wait for. Any context.
    pub(crate) fn start(&self) {
        self.after(FIRST_DELAY_MS);
    }

    /// Has the function run again, after twice the last delay. Any context.
    pub(crate) fn again(&self) {
        self.after(LONGEST_DELAY_MS.min(2 * self.delay_ms.load(Relaxed)));
    }

    fn after(&self, delay_ms: u32) {
        self.delay_ms.store(delay_ms, Relaxed);
        self.work.queue(delay_ms);
    }
}
