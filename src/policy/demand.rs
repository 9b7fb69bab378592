// SPDX-License-Identifier: GPL-2.0

//! Estimates how many objects a cache needs, so that reclaim can take from the caches that have
//! most to spare. By Little's law, the live objects are the rate of allocation times the mean
//! lifetime.
//!
//! The inputs are samples of counters that the fast path keeps anyway.

/// The least time between two samples. A shorter interval would give too noisy a rate.
const SHORTEST_SAMPLE_MS: u64 = 100;

/// The weight of the old estimate, as a length of time. A sample that covers this long counts for
/// half of the new estimate.
const MEMORY_MS: u64 = 500;

/// How long a slot counts as wanted after its free. Without this, a cache that allocates in
/// bursts and is sampled between them would seem to need nothing.
const REUSE_MS: u64 = 100;

/// The lifetime shown for objects of a cache that allocates no more: a day.
pub(crate) const FOREVER_MS: u64 = 86_400_000;

/// A moving average of one cache's allocation rate and live objects.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Demand {
    sampled_at_ms: u64,
    allocations: u64,
    per_second: u64,
    live: u64,
}

impl Demand {
    /// Starts the estimate for a new cache.
    pub(crate) fn new(now_ms: u64) -> Self {
        Self {
            sampled_at_ms: now_ms,
            allocations: 0,
            per_second: 0,
            live: 0,
        }
    }

    /// Returns whether enough time has passed for another sample.
    pub(crate) fn is_due(&self, now_ms: u64) -> bool {
        now_ms.saturating_sub(self.sampled_at_ms) >= SHORTEST_SAMPLE_MS
    }

    /// Takes in the total of allocations so far, and the objects that are live now.
    pub(crate) fn sample(&mut self, now_ms: u64, allocations: u64, live: u64) {
        if !self.is_due(now_ms) {
            return;
        }
        let elapsed = now_ms - self.sampled_at_ms;
        let blend = |old: u64, new_times_elapsed: u64| {
            old.saturating_mul(MEMORY_MS)
                .saturating_add(new_times_elapsed)
                / elapsed.saturating_add(MEMORY_MS)
        };
        let arrivals = allocations.saturating_sub(self.allocations);
        *self = Self {
            sampled_at_ms: now_ms,
            allocations,
            per_second: blend(self.per_second, arrivals.saturating_mul(1000)),
            // Round up while the number rises. Otherwise the average would stay at 0 for a cache
            // with a few objects.
            live: blend(self.live, live.saturating_mul(elapsed)) + u64::from(live > self.live),
        };
    }

    /// Returns the allocations per second.
    pub(crate) fn per_second(&self) -> u64 {
        self.per_second
    }

    /// Returns the mean time from allocation to free.
    pub(crate) fn lifetime_ms(&self) -> u64 {
        let unending = if self.live > 0 { FOREVER_MS } else { 0 };
        let lifetime = self.live.saturating_mul(1000).checked_div(self.per_second);
        lifetime.unwrap_or(unending).min(FOREVER_MS)
    }

    /// Returns how many objects the cache should have room for, which is rate × (lifetime + time
    /// until reuse).
    pub(crate) fn objects(&self) -> u64 {
        self.live
            .saturating_add(self.per_second.saturating_mul(REUSE_MS) / 1000)
    }

    /// Scores how much a cache would gain from defragmentation. Sparse slabs count for more the
    /// longer their objects live, since short-lived objects leave by themselves.
    pub(crate) fn obstruction(&self, sparse_pages: usize) -> u64 {
        (self.lifetime_ms() / 1000)
            .min(60)
            .saturating_mul(sparse_pages as u64)
    }
}
