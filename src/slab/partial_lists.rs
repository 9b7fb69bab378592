// SPDX-License-Identifier: GPL-2.0

//! A node cache's lists of slabs. They lie inside the node lock, so whoever has a
//! `&mut PartialLists` holds that lock.

use super::{
    descriptor::{Slab, SlabView},
    free_list::{Damaged, DetachedFreeList},
    geometry::Geometry,
    list::SlabList,
    word::{Place, Pusher},
};
use crate::{policy::fullness::Fullness, sys::page::Page};

/// The index of the list of slabs that are being defragmented. They serve an allocation only if no
/// other slab can.
const SET_ASIDE: usize = Fullness::COUNT;
/// The index of the list of slabs whose free lists are damaged. They serve no allocation.
const RETIRED: usize = SET_ASIDE + 1;
const LISTS: usize = RETIRED + 1;

/// The slabs of one node cache that no CPU has, by fullness.
///
/// # Invariants
///
/// - A slab of the node cache is on `lists[fullness]` exactly if its word says `Listed(fullness)`.
/// - The slabs on the lists [`SET_ASIDE`] and [`RETIRED`] are `Frozen`.
/// - `cursor`, if any, is on `lists[walked]`.
pub(crate) struct PartialLists {
    lists: [SlabList; LISTS],
    cursor: Option<Page>,
    walked: usize,
    list_full: bool,
}

impl PartialLists {
    /// Makes empty lists. Unless `list_full` is set, full slabs are kept on no list, so that a free
    /// into one needs no lock.
    pub(crate) fn new(list_full: bool) -> Self {
        Self {
            lists: Default::default(),
            cursor: None,
            walked: LISTS,
            list_full,
        }
    }

    #[inline]
    fn len_of(&self, list: usize) -> usize {
        self.lists.get(list).map_or(0, SlabList::len)
    }

    /// Returns the number of slabs that are this full.
    #[inline]
    pub(crate) fn len(&self, fullness: Fullness) -> usize {
        self.len_of(fullness as usize)
    }

    /// Returns the number of partly used slabs, with those that are set aside.
    #[inline]
    pub(crate) fn partial_len(&self) -> usize {
        let listed: usize = Fullness::PARTIAL.iter().map(|&it| self.len(it)).sum();
        listed + self.len_of(SET_ASIDE)
    }

    /// Returns the number of damaged slabs.
    pub(crate) fn retired_len(&self) -> usize {
        self.len_of(RETIRED)
    }

    #[inline]
    fn push(&mut self, list: usize, slab: Slab) {
        if let Some(list) = self.lists.get_mut(list) {
            list.push(slab);
        }
    }

    /// Takes a slab off a list, and keeps a walk's cursor valid.
    ///
    /// # Safety
    ///
    /// `page` is on `lists[list]`.
    #[inline]
    unsafe fn unlink(&mut self, list: usize, page: Page) -> Option<Slab> {
        let list = self.lists.get_mut(list)?;
        if self.cursor == Some(page) {
            // INVARIANT: The cursor moves on within its list before its slab leaves.
            // SAFETY: The function requires that `page` is on this list.
            self.cursor = unsafe { list.after(page) };
        }
        // SAFETY: The function requires that `page` is on this list.
        Some(unsafe { list.remove(page) })
    }

    /// Takes the newest or the oldest slab off a list, and freezes it.
    #[inline]
    fn take(&mut self, list: usize, newest: bool) -> Option<Slab> {
        let slabs = self.lists.get(list)?;
        let page = if newest {
            slabs.newest()
        } else {
            slabs.oldest()
        }?;
        // SAFETY: The page is at one end of that list.
        unsafe { self.unlink(list, page) }.map(freeze)
    }

    /// Puts a frozen slab on the list where it belongs.
    #[inline]
    pub(crate) fn insert(&mut self, slab: Slab) {
        let view = slab.view();
        if let Place::Listed(fullness) = view.header().word.unfreeze(view.slots(), self.list_full) {
            self.push(fullness as usize, slab);
        }
    }

    /// Puts `slots` on their slab's free list, and the slab on the list where it then belongs.
    #[inline(always)]
    pub(crate) fn receive(&mut self, geometry: &Geometry, slots: DetachedFreeList) {
        let page = slots.slab().page;
        let Some((before, Place::Listed(to))) = slots.push(geometry, Pusher::Locking) else {
            return;
        };
        let slab = match before {
            Place::Listed(from) if from == to => None,
            // SAFETY: By the invariant, the slab is on the list that its word named.
            Place::Listed(from) => unsafe { self.unlink(from as usize, page) },
            Place::Unlisted | Place::Frozen => Some(Slab(page)),
        };
        if let Some(slab) = slab {
            self.push(to as usize, slab);
        }
    }

    /// Takes the fullest slab that is partly used.
    #[inline]
    pub(crate) fn take_partial(&mut self) -> Option<Slab> {
        let fullest = Fullness::PARTIAL.into_iter().find(|&it| self.len(it) > 0)?;
        self.take(fullest as usize, true)
    }

    /// Takes the best slab to allocate from. That is the fullest partial one, or else the empty one
    /// that was used last, or else one that is set aside.
    #[inline]
    pub(crate) fn take_fullest(&mut self) -> Option<Slab> {
        self.take_partial()
            .or_else(|| self.take(Fullness::Empty as usize, true))
            .or_else(|| self.take_set_aside())
    }

    /// Takes the slab that has been empty longest.
    pub(crate) fn take_empty(&mut self) -> Option<Slab> {
        self.take(Fullness::Empty as usize, false)
    }

    /// Takes a slab that is less than half used. It picks the emptiest of the first few, so that
    /// the time under the lock is bounded.
    pub(crate) fn take_sparse(&mut self) -> Option<Slab> {
        let sparse = [Fullness::NearlyEmpty, Fullness::UnderHalf];
        let list = sparse.into_iter().find(|&it| self.len(it) > 0)? as usize;
        let candidates = self.lists.get(list)?.iter().take(16);
        let page = candidates.max_by_key(|slab| slab.free())?.page;
        // SAFETY: The page was just found on that list.
        unsafe { self.unlink(list, page) }.map(freeze)
    }

    /// Keeps a slab out of the way of allocations and of `take_sparse`.
    pub(crate) fn set_aside(&mut self, slab: Slab) {
        self.push(SET_ASIDE, slab);
    }

    /// Takes the slab that was set aside first.
    pub(crate) fn take_set_aside(&mut self) -> Option<Slab> {
        self.take(SET_ASIDE, false)
    }

    /// Takes the slab that was set aside last, if it has become empty.
    pub(crate) fn take_emptied(&mut self) -> Option<Slab> {
        let newest = self.lists.get(SET_ASIDE)?.iter().next()?;
        if newest.free() < newest.slots() {
            return None;
        }
        self.take(SET_ASIDE, true)
    }

    /// Keeps a damaged slab out of use. Its live objects may still be freed.
    pub(crate) fn retire(&mut self, damaged: Damaged) {
        self.push(RETIRED, damaged.slab);
    }

    /// Moves the retired slabs that have no object in use to `to`.
    pub(crate) fn take_retired(&mut self, to: &mut SlabList) {
        for _ in 0..self.retired_len() {
            match self.take(RETIRED, false) {
                Some(slab) if slab.is_empty() => to.push(slab),
                Some(slab) => self.push(RETIRED, slab),
                None => break,
            }
        }
    }

    /// Starts a walk over the lists from `first` on, which may go on after the lock was dropped.
    ///
    /// There is one walk at a time. It may miss a slab that changes lists, or meet it twice.
    pub(crate) fn start_walk(&mut self, first: Fullness) {
        self.walk_list(first as usize);
    }

    fn walk_list(&mut self, list: usize) {
        // INVARIANT: The cursor is at the front of the list that `walked` names.
        self.walked = list;
        self.cursor = self.lists.get(list).and_then(SlabList::newest);
    }

    /// Moves the cursor on, and returns the walk's next slab. That slab is on `lists[walked]`.
    fn advance(&mut self) -> Option<Page> {
        while self.cursor.is_none() && self.walked < RETIRED {
            self.walk_list(self.walked + 1);
        }
        let page = self.cursor?;
        // SAFETY: By the invariant, the cursor is on this list.
        self.cursor = unsafe { self.lists.get(self.walked)?.after(page) };
        Some(page)
    }

    /// Returns the walk's next slab, and whether it counts in [`Self::partial_len`].
    pub(crate) fn walk(&mut self) -> Option<(SlabView<'_>, bool)> {
        let page = self.advance()?;
        let is_partial = self.walked == SET_ASIDE
            || Fullness::PARTIAL
                .iter()
                .any(|&it| it as usize == self.walked);
        // SAFETY: The slab is on one of the lists, and cannot leave while they are borrowed.
        Some((unsafe { SlabView::new(page) }, is_partial))
    }

    /// Takes the walk's next slab off its list. Ends before those that are set aside or retired.
    pub(crate) fn take_walked(&mut self) -> Option<Slab> {
        let page = self.advance().filter(|_| self.walked < SET_ASIDE)?;
        // SAFETY: `advance` found the page on that list.
        unsafe { self.unlink(self.walked, page) }.map(freeze)
    }
}

#[inline]
fn freeze(slab: Slab) -> Slab {
    slab.view().header().word.freeze();
    slab
}
