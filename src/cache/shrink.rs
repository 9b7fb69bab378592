// SPDX-License-Identifier: GPL-2.0

//! Gives a cache's unused memory back to the page allocator, on request. May sleep.

use super::{cpu::Cpus, reserve, Cache};

impl Cache {
    /// Releases every slab without a live object, but for the reserve. Says whether none is left.
    ///
    /// The worker runs the destructors. This waits for it unless it is stuck, so the caller may
    /// hold a lock that a destructor takes.
    pub(crate) fn shrink(&self) -> bool {
        self.reap(Cpus::All);
        self.tiers.source.wait_for_release() && self.slabs() == reserve::empty_slabs(&self.tiers)
    }

    /// [`Self::shrink`] that waits for the destructors however long they take.
    pub(crate) fn shrink_and_wait(&self) {
        self.reap(Cpus::All);
        while !self.tiers.source.wait_for_release() {}
    }

    /// Empties the depots and the caches of `cpus`, and releases the empty slabs. Some may stay pending.
    pub(super) fn reap(&self, cpus: Cpus) {
        let reaper = self.reaper();
        reaper.flush(cpus);
        reaper.release_all_empty();
    }
}
