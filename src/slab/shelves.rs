// SPDX-License-Identifier: GPL-2.0

//! The slabs of one pool that no CPU holds. `&mut Shelves` is the proof of the pool's lock.

use super::{
    descriptor::{Slab, SlabView},
    free_list::{Chain, Damaged},
    geometry::Geometry,
    list::SlabList,
    word::{Place, Pusher},
};
use crate::policy::shelf::Shelf;

/// Slabs by fullness.
///
/// # Invariants
///
/// A slab of the pool is on the list of a shelf exactly if its word names that shelf. Retired
/// slabs are `Held`.
pub(crate) struct Shelves {
    lists: [SlabList; Shelf::COUNT],
    retired: SlabList,
    shelve_full: bool,
}

impl Shelves {
    /// Unless `shelve_full`, full slabs are on no list, and a free into one needs no lock.
    pub(crate) fn new(shelve_full: bool) -> Self {
        Self {
            lists: Default::default(),
            retired: SlabList::default(),
            shelve_full,
        }
    }

    // The compiler sees that every shelf is in bounds.
    #[allow(clippy::indexing_slicing)]
    #[inline]
    pub(crate) fn on(&self, shelf: Shelf) -> &SlabList {
        &self.lists[shelf as usize]
    }

    #[allow(clippy::indexing_slicing)]
    #[inline]
    fn list(&mut self, shelf: Shelf) -> &mut SlabList {
        &mut self.lists[shelf as usize]
    }

    pub(crate) fn retired(&self) -> &SlabList {
        &self.retired
    }

    /// Every slab that is here, retired ones too.
    pub(crate) fn iter(&self) -> impl Iterator<Item = SlabView<'_>> {
        self.lists
            .iter()
            .chain([&self.retired])
            .flat_map(SlabList::iter)
    }

    #[inline]
    pub(crate) fn shelve(&mut self, slab: Slab) {
        let view = slab.view();
        if let Place::Shelved(shelf) = view.header().word.shelve(view.slots(), self.shelve_full) {
            self.list(shelf).push(slab);
        }
    }

    /// Puts `chain` on its slab's free list, and the slab on the shelf where it then belongs.
    #[inline]
    pub(crate) fn receive(&mut self, geometry: &Geometry, chain: Chain) {
        let page = chain.slab().page;
        let Some((before, Place::Shelved(to))) = chain.push(geometry, Pusher::Locking) else {
            return;
        };
        let slab = match before {
            Place::Shelved(from) if from == to => return,
            // SAFETY: By the invariant, the slab is on the list of the shelf that its word named.
            Place::Shelved(from) => unsafe { self.list(from).remove(page) },
            Place::Loose | Place::Held => Slab(page),
        };
        self.list(to).push(slab);
    }

    /// The fullest slab that is partly used.
    #[inline]
    pub(crate) fn take_partial(&mut self) -> Option<Slab> {
        Shelf::PARTIAL
            .into_iter()
            .find_map(|shelf| self.list(shelf).pop())
            .map(hold)
    }

    /// The fullest slab that has a free slot; of empty ones, the one that was used last.
    #[inline]
    pub(crate) fn take_fullest(&mut self) -> Option<Slab> {
        self.take_partial()
            .or_else(|| self.list(Shelf::Empty).pop().map(hold))
    }

    /// Every slab that has a free slot.
    pub(crate) fn take_all_with_room(&mut self) -> SlabList {
        let mut all = SlabList::default();
        while let Some(slab) = self.take_fullest() {
            all.push(slab);
        }
        all
    }

    /// The slab that has been empty longest.
    pub(crate) fn take_empty(&mut self) -> Option<Slab> {
        self.list(Shelf::Empty).pop_oldest().map(hold)
    }

    /// A slab that is less than half used, and about the least used.
    pub(crate) fn take_sparse(&mut self) -> Option<Slab> {
        [Shelf::NearlyEmpty, Shelf::UnderHalf]
            .into_iter()
            .find_map(|shelf| self.list(shelf).pop_best(16, |slab| slab.free()))
            .map(hold)
    }

    /// Keeps a damaged slab out of use. Its live objects may still be freed.
    pub(crate) fn retire(&mut self, damaged: Damaged) {
        self.retired.push(damaged.slab);
    }

    /// Moves the retired slabs that have no object in use to `to`.
    pub(crate) fn take_retired(&mut self, to: &mut SlabList) {
        let mut retired = core::mem::take(&mut self.retired);
        while let Some(slab) = retired.pop() {
            if slab.is_empty() {
                &mut *to
            } else {
                &mut self.retired
            }
            .push(slab);
        }
    }
}

#[inline]
fn hold(slab: Slab) -> Slab {
    slab.view().header().word.hold();
    slab
}
