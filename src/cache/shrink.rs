// SPDX-License-Identifier: GPL-2.0

//! Gives a cache's unused memory back to the page allocator, on request. May sleep.

use super::{cpu::Cpus, reserve, Cache};

impl Cache {
    /// Releases every slab that has no live object, except those of the reserve. Returns whether
    /// the cache has no other slab left.
    ///
    /// The worker runs the destructors. This waits for it unless it is stuck, so the caller may
    /// hold a lock that a destructor takes.
    pub(crate) fn shrink(&self) -> bool {
        self.reap(Cpus::All);
        self.tiers.source.wait_for_release() && self.slabs() == reserve::empty_slabs(&self.tiers)
    }

    /// Like [`Self::shrink`], but waits for the destructors however long they take.
    pub(crate) fn shrink_and_wait(&self) {
        self.reap(Cpus::All);
        while !self.tiers.source.wait_for_release() {}
    }

    /// Empties the depots and the caches of `cpus`, and releases the empty slabs. Those that need a
    /// grace period or destructors are only queued for the worker.
    pub(super) fn reap(&self, cpus: Cpus) {
        let reaper = self.reaper();
        reaper.flush(cpus);
        reaper.release_all_empty();
    }
}
