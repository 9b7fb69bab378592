// SPDX-License-Identifier: GPL-2.0

//! Tells the words in which an allocator remembers an address from those that keep an object in use.
//!
//! Each test errs towards "in use", so that a changed structure hides a leak and does not invent one.
//! `at` is the address of the word in question. May sleep.

use super::ranges::Span;
use crate::{
    slab::Slot,
    sys::{
        page::Page,
        ram::{Layout, Reader},
        slub_layout::SlubLayout,
    },
};
use kernel::page::PAGE_SIZE;

const WORD: usize = size_of::<usize>();

/// The highest order of SLUB's slabs, but for those of a single huge object.
const SLAB_ORDERS: usize = 3;

/// The size of a `vmap_area`, which no size class has, and the offset of its list node.
const AREA_RECORD_BYTES: usize = 9 * WORD;
const AREA_RECORD_LIST: usize = 5 * WORD;

/// Reads other code's structures.
#[derive(Clone, Copy)]
pub(super) struct Inspector<'a> {
    pub(super) reader: &'a Reader,
    pub(super) slub: SlubLayout,
}

impl Inspector<'_> {
    fn word(self, address: usize) -> Option<usize> {
        self.reader.words(address).map(|[word]| word)
    }

    /// The start and the stride of the object of SLUB's that `at` lies in.
    fn object_around(self, at: usize) -> Option<(usize, usize)> {
        let stride = (self.slub).stride_if_readable(SlubLayout::cache_of(at)?, self.reader)?;
        let offset = at.checked_sub(Page::around_any(at)?.address())?;
        Some((at - offset.checked_rem(stride)?, stride))
    }

    /// Whether the word is in one of our magazines, which keep an object's address after handing it out.
    pub(super) fn is_in_magazine(self, at: usize, object: usize, stride: usize) -> bool {
        (self.reader.words(at)).is_some_and(|words| Slot::is_image_of(words, object, stride))
    }

    /// Whether the word is in the used part of one of SLUB's sheaves, which does the same.
    ///
    /// A sheaf is from `kmalloc`, and has two words for lists, its cache, its length, and the objects.
    pub(super) fn is_in_sheaf(self, at: usize, object: usize) -> bool {
        let is_past_length = || {
            let (sheaf, _) = self.object_around(at)?;
            let [_, _, cache, length] = self.reader.words(sheaf)?;
            let index = ((at - sheaf) / WORD).checked_sub(4)?;
            let neighbour = self.word(if index == 0 { at + WORD } else { at - WORD })?;
            let is_of_cache = |address| SlubLayout::cache_of(address) == Some(cache);
            Some(is_of_cache(object) && is_of_cache(neighbour) && index >= length as u32 as usize)
        };
        is_past_length() == Some(true)
    }

    /// Whether the word is left in a `struct page` from a slab that once lay around `address`. SLUB
    /// keeps its free list in the fifth word, and does not clear that.
    pub(super) fn is_old_free_list(self, at: usize, address: usize, layout: &Layout) -> bool {
        // `at` is another address of the structure, so only the contents can tell which one it is.
        let found = self.reader.words::<5>(at.wrapping_sub(4 * WORD));
        let mut heads = (0..=SLAB_ORDERS).map(|order| address & !((PAGE_SIZE << order) - 1));
        found.is_some()
            && heads.any(|head| self.reader.words(layout.page_pointer_of(head)) == found)
    }

    /// Whether a `vmap_area` starts at `address`, be it in use or freed.
    fn is_area_record(self, address: usize) -> bool {
        let node = address.wrapping_add(AREA_RECORD_LIST);
        let next = self.word(node).filter(|&next| next != node);
        next.and_then(|next| self.word(next.wrapping_add(WORD))) == Some(node)
            || self.object_around(address) == Some((address, AREA_RECORD_BYTES))
    }

    /// Whether the word, which is the start of `area`, is in the kernel's own records of such areas.
    pub(super) fn is_vmallocs_own(self, at: usize, area: &Span) -> bool {
        let (span, earlier) = (area.len + PAGE_SIZE, at.wrapping_sub(WORD));
        let is_bound = |word: usize| word != 0 && word % PAGE_SIZE == 0;
        let (before, after) = (self.word(earlier), self.word(at.wrapping_add(WORD)));
        let is_start = after.is_some_and(|end| is_bound(end) && end > area.start());
        let is_end = before.is_some_and(|start| is_bound(start) && start < area.start());
        // A `vm_struct` has the address and the size. A `vmap_area` has a start and an end, and may
        // be that of the area below, or of a free range that was here.
        after == Some(span)
            || (is_start && self.is_area_record(at))
            || (is_end && self.is_area_record(earlier))
    }
}
