// SPDX-License-Identifier: GPL-2.0

//! Decides how many empty slabs a node keeps.
//!
//! A node starts by keeping one, so the memory of a spike goes straight back. If the cache has to
//! make a slab soon after it gave one back, its load needs that slab, so the node keeps one more
//! from then on. A slab that lies unused for a whole tick is given back.

/// The recent history of one node's list of empty slabs.
#[derive(Debug)]
pub(crate) struct Retention {
    /// How many empty slabs the node has learnt to keep.
    working_set: usize,
    /// The slabs that were given back in this tick and in the one before, less those that have been
    /// made again.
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

    /// Returns how many of the `empty` slabs to give back now, and counts them as given back. At
    /// least `floor` stay.
    #[inline]
    pub(crate) fn surplus(&mut self, empty: usize, floor: usize) -> usize {
        let surplus = empty.saturating_sub(self.working_set.max(floor));
        self.released[0] += surplus;
        self.unused = self.unused.min(empty - surplus);
        surplus
    }

    /// Returns whether a slab was given back in this tick or the last. If not, [`Self::grew`] does
    /// nothing.
    pub(crate) fn released_lately(&self) -> bool {
        self.released != [0; 2]
    }

    /// Notes that a slab had to be made. If one was given back lately, the node keeps one more from
    /// now on.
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

    /// Ends a tick, and returns how many of the `empty` slabs to give back.
    pub(crate) fn end_tick(&mut self, empty: usize, floor: usize) -> usize {
        let surplus = self.unused.min(empty.saturating_sub(floor));
        self.released = [0, self.released[0]];
        self.unused = empty;
        surplus
    }

    /// Notes that reclaim or decay has released `slabs`, so that the node keeps that many fewer.
    pub(crate) fn shrunk(&mut self, slabs: usize) {
        self.working_set = self.working_set.saturating_sub(slabs).max(1);
    }
}
