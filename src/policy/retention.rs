// SPDX-License-Identifier: GPL-2.0

//! How many empty slabs a node keeps.
//!
//! Next to none at first, so the memory of a spike goes straight back. A cache that has to make
//! again a slab that it has just given back has a working set, and keeps one more each time. What
//! then lies unused for a whole tick is given back.

/// The memory of one node's list of empty slabs.
#[derive(Debug)]
pub(crate) struct Retention {
    working_set: usize,
    /// Slabs given back in this tick and in the one before, and not yet made again.
    released: [usize; 2],
    /// The fewest empty slabs at any moment of this tick.
    unused: usize,
}

impl Retention {
    /// Starts by keeping one slab.
    pub(crate) const fn new() -> Self {
        Self {
            working_set: 1,
            released: [0; 2],
            unused: 0,
        }
    }

    /// How many of the `empty` slabs to give back now. At least `floor` stay.
    #[inline]
    pub(crate) fn surplus(&mut self, empty: usize, floor: usize) -> usize {
        let surplus = empty.saturating_sub(self.working_set.max(floor));
        self.released[0] += surplus;
        self.unused = self.unused.min(empty - surplus);
        surplus
    }

    /// Whether [`Self::grew`] has anything to learn.
    pub(crate) fn released_lately(&self) -> bool {
        self.released != [0; 2]
    }

    /// A slab had to be made.
    pub(crate) fn grew(&mut self) {
        if let Some(released) = self
            .released
            .iter_mut()
            .rev()
            .find(|released| **released > 0)
        {
            *released -= 1;
            self.working_set += 1;
        }
    }

    /// Ends a tick, and says how many of the `empty` slabs to give back.
    pub(crate) fn end_tick(&mut self, empty: usize, floor: usize) -> usize {
        let surplus = self.unused.min(empty.saturating_sub(floor));
        self.released = [0, self.released[0]];
        self.unused = empty;
        surplus
    }

    /// Slabs were taken from the working set.
    pub(crate) fn shrunk(&mut self, slabs: usize) {
        self.working_set = self.working_set.saturating_sub(slabs).max(1);
    }
}
