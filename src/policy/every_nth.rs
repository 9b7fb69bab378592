// SPDX-License-Identifier: GPL-2.0

//! Picks the allocations that are to fail on purpose, for the `fail_every` setting.

use core::sync::atomic::{
    AtomicUsize,
    Ordering::{Relaxed, SeqCst},
};

/// Picks every Nth of a series of attempts, which may come from several CPUs at once.
///
/// The default has a period of 0, and picks none. The period is read and written with `SeqCst`, so
/// that a caller can keep a flag of its own in step with it.
#[derive(Default)]
pub(crate) struct EveryNth {
    period: AtomicUsize,
    /// The number of attempts since the period was set.
    attempts: AtomicUsize,
}

impl EveryNth {
    /// Returns N, or 0 if no attempt is picked.
    pub(crate) fn period(&self) -> usize {
        self.period.load(SeqCst)
    }

    /// Sets N and restarts the count, so that the Nth attempt from now is the first to be picked.
    pub(crate) fn set_period(&self, period: usize) {
        self.attempts.store(0, Relaxed);
        self.period.store(period, SeqCst);
    }

    /// Counts one attempt, and returns whether it is picked.
    pub(crate) fn picks_next(&self) -> bool {
        let period = self.period();
        period != 0 && self.attempts.fetch_add(1, Relaxed).wrapping_add(1) % period == 0
    }
}
