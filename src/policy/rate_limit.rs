// SPDX-License-Identifier: GPL-2.0

//! Limits on how often something may happen.

use core::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

/// The least time between two kills that are put off.
pub(crate) const INTERVAL_MS: u64 = 10_000;

/// Limits how often the slabs that we free may hold off the OOM killer.
///
/// A busy cache has a slab to spare again each time that it is asked. If that always counted, a
/// machine that really is out of memory would retry forever.
pub(crate) struct OomRateLimit {
    next_ms: AtomicU64,
}

impl OomRateLimit {
    /// Makes a limit that grants the first request.
    pub(crate) const fn new() -> Self {
        Self {
            next_ms: AtomicU64::new(0),
        }
    }

    /// Returns whether the kernel is to be told that `pages` were freed, which puts off a kill.
    /// That is granted once in [`INTERVAL_MS`], and never for no pages.
    #[allow(deprecated, reason = "rustc 1.85 has no `try_update`")]
    pub(crate) fn grant(&self, pages: usize, now_ms: u64) -> bool {
        let postpone = |next_ms| (now_ms >= next_ms).then(|| now_ms.saturating_add(INTERVAL_MS));
        pages > 0
            && self
                .next_ms
                .fetch_update(Relaxed, Relaxed, postpone)
                .is_ok()
    }
}

/// Counts events, and starts again when a stretch of time has passed.
pub(crate) struct Window {
    length_ms: u64,
    start_ms: AtomicU64,
    events: AtomicUsize,
}

impl Window {
    /// For stretches of this length.
    pub(crate) const fn new(length_ms: u64) -> Self {
        Self {
            length_ms,
            start_ms: AtomicU64::new(0),
            events: AtomicUsize::new(0),
        }
    }

    /// Counts an event. Returns how many came before it in this stretch.
    pub(crate) fn count(&self, now_ms: u64) -> usize {
        if now_ms.saturating_sub(self.start_ms.load(Relaxed)) >= self.length_ms {
            self.start_ms.store(now_ms, Relaxed);
            self.events.store(0, Relaxed);
        }
        self.events.fetch_add(1, Relaxed)
    }
}
