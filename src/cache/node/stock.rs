// SPDX-License-Identifier: GPL-2.0

//! What the node lock guards.

use super::depot::Depot;
use crate::{
    policy::retention::Retention,
    slab::{Magazine, PartialLists},
};

/// The free memory of one node cache.
pub(super) struct Stock {
    pub(super) lists: PartialLists,
    pub(super) depot: Depot,
    /// Whether the depot has served anyone since the last tick.
    pub(super) depot_was_used: bool,
    pub(super) retention: Retention,
}

impl Stock {
    /// Makes an empty stock. With `list_full`, even full slabs are on a list, so that a walk finds
    /// every object.
    pub(super) fn new(list_full: bool) -> Self {
        Self {
            lists: PartialLists::new(list_full),
            depot: Depot::default(),
            depot_was_used: false,
            retention: Retention::new(),
        }
    }

    /// Moves up to `count` slots from the depot to `magazine`, and returns how many.
    #[inline]
    pub(super) fn take_from_depot(&mut self, magazine: &mut Magazine, count: usize) -> usize {
        let taken = self.depot.give_to(magazine, count);
        self.depot_was_used |= taken > 0;
        taken
    }
}
