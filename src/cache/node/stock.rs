// SPDX-License-Identifier: GPL-2.0

//! What the node lock guards.

use crate::{
    policy::retention::Retention,
    slab::{Magazine, PartialLists},
};

/// The free memory of one node cache.
pub(super) struct Stock {
    pub(super) lists: PartialLists,
    /// Free slots that one CPU has left for another, or for its own next burst.
    pub(super) depot: Magazine,
    /// Whether the depot has served anyone since the last tick.
    pub(super) depot_was_used: bool,
    pub(super) retention: Retention,
}

impl Stock {
    /// With `list_full`, even full slabs are on a list, so that a walk finds every object.
    pub(super) fn new(list_full: bool) -> Self {
        Self {
            lists: PartialLists::new(list_full),
            depot: Magazine::default(),
            depot_was_used: false,
            retention: Retention::new(),
        }
    }

    /// Moves up to `count` slots from the depot to `magazine`, and says how many.
    #[inline]
    pub(super) fn take_from_depot(&mut self, magazine: &mut Magazine, count: usize) -> usize {
        let taken = magazine.take_from(&mut self.depot, count);
        self.depot_was_used |= taken > 0;
        taken
    }

    /// Moves up to `count` slots from `magazine` to the depot, which is made with `capacity`.
    #[inline]
    pub(super) fn give_to_depot(&mut self, magazine: &mut Magazine, count: usize, capacity: usize) {
        if self.depot.capacity() == 0 {
            // Without memory for it, the depot takes nothing.
            self.depot_was_used = self.depot.resize(capacity).is_ok();
        }
        self.depot.take_from(magazine, count);
    }
}
