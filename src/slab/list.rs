// SPDX-License-Identifier: GPL-2.0

//! Lists of slabs, linked through their `struct page`s.
//!
//! The kernel crate's list would need a reference count in each item, and a `list_head` could not
//! be moved, so neither is used.

use super::descriptor::{Slab, SlabView};
use crate::sys::page::{Page, Word};

/// A doubly linked list that owns the tokens of its slabs.
///
/// # Invariants
///
/// The `Next` and `Prev` words of its pages link them from `front` to `back`, and are 0 at the ends.
#[derive(Default)]
pub(crate) struct SlabList {
    front: Option<Page>,
    back: Option<Page>,
    len: usize,
}

/// Returns the slab before or after `page` on its list.
///
/// # Safety
///
/// `page` is on a list.
#[inline]
unsafe fn neighbour(page: Page, side: Word) -> Option<Page> {
    // SAFETY: A list keeps both words set with `to_word`.
    unsafe { Page::from_word(page.get(side)) }
}

impl SlabList {
    /// Returns the number of slabs.
    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    /// Returns whether there is no slab.
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Makes `right` follow `left`, where nothing means an end of the list.
    ///
    /// # Safety
    ///
    /// The list owns both slabs.
    #[inline]
    unsafe fn join(&mut self, left: Option<Page>, right: Option<Page>) {
        match left {
            // SAFETY: The page is a slab's, and so ours.
            Some(page) => unsafe { page.set(Word::Next, Page::to_word(right)) },
            None => self.front = right,
        }
        match right {
            // SAFETY: The page is a slab's, and so ours.
            Some(page) => unsafe { page.set(Word::Prev, Page::to_word(left)) },
            None => self.back = left,
        }
    }

    /// Adds a slab at the front.
    #[inline]
    pub(crate) fn push(&mut self, slab: Slab) {
        // SAFETY: The list takes the token, and owns its old front.
        unsafe {
            self.join(Some(slab.0), self.front);
            self.join(None, Some(slab.0));
        }
        self.len += 1;
    }

    /// Takes one slab off the list.
    ///
    /// # Safety
    ///
    /// `page` is on this list.
    #[inline]
    pub(super) unsafe fn remove(&mut self, page: Page) -> Slab {
        // SAFETY: The page is on this list, and so are its neighbours.
        unsafe { self.join(neighbour(page, Word::Prev), neighbour(page, Word::Next)) };
        self.len -= 1;
        Slab(page)
    }

    /// Takes the slab that was pushed last.
    #[inline]
    pub(crate) fn pop(&mut self) -> Option<Slab> {
        // SAFETY: The front is on this list.
        self.front.map(|page| unsafe { self.remove(page) })
    }

    /// Takes the slab that has been here longest.
    pub(crate) fn pop_oldest(&mut self) -> Option<Slab> {
        // SAFETY: The back is on this list.
        self.back.map(|page| unsafe { self.remove(page) })
    }

    /// Returns the page of the slab that was pushed last.
    #[inline]
    pub(super) fn newest(&self) -> Option<Page> {
        self.front
    }

    /// Returns the page of the slab that has been here longest.
    #[inline]
    pub(super) fn oldest(&self) -> Option<Page> {
        self.back
    }

    /// Returns the slab that was pushed before that of `page`.
    ///
    /// # Safety
    ///
    /// `page` is on this list.
    #[inline]
    pub(super) unsafe fn after(&self, page: Page) -> Option<Page> {
        // SAFETY: A page on this list is on a list.
        unsafe { neighbour(page, Word::Next) }
    }

    /// Returns the slabs, newest first.
    pub(crate) fn iter(&self) -> impl Iterator<Item = SlabView<'_>> {
        // SAFETY: Each page is on this list.
        core::iter::successors(self.front, |&page| unsafe { neighbour(page, Word::Next) })
            // SAFETY: The list owns the slab, and is borrowed.
            .map(|page| unsafe { SlabView::new(page) })
    }
}
