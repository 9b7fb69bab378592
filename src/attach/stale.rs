// SPDX-License-Identifier: GPL-2.0

//! Tells the words in which an allocator's live records remember an address from those that keep an
//! object in use.
//!
//! Each test errs towards "in use", so that a changed structure hides a leak and does not invent one.
//! `at` is the address of the word in question. May sleep.

use super::ranges::Span;
use crate::{
    slab::{Slot, Tagged},
    sys::{
        page::Page,
        ram::{self, Layout, Reader},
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
    /// Whether the word is in one of our magazines, which keep an object's address after handing it out.
    pub(super) fn is_in_magazine(self, at: usize, object: usize, stride: usize) -> bool {
        (self.reader.words(at)).is_some_and(|words| Slot::is_image_of(words, object, stride))
    }

    /// Whether the word is the end of one of our magazines, which is the start of whatever follows.
    pub(super) fn is_end_of_magazine(self, at: usize, address: usize) -> bool {
        // Its bottom, its top and its end lie side by side, and the top may be at the end too.
        [WORD, 2 * WORD].into_iter().any(|back| {
            let Some([bottom, top, end]) = self.reader.words(at.wrapping_sub(back)) else {
                return false;
            };
            let is_buffer = Page::around_any(bottom).is_some_and(|page| {
                let object = self.slub.object_around(bottom, self.reader);
                object.unwrap_or(page.address()..page.address() + page.bytes()) == (bottom..end)
            });
            let is_ours = |object| Tagged::around(object).is_some_and(Tagged::is_ours);
            end == address
                && is_buffer
                && (bottom..=end).contains(&top)
                && (top == bottom || self.reader.word(bottom).is_some_and(is_ours))
        })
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

    /// Whether a `list_head` or an `hlist_node` lies at `address`, and is on a list.
    pub(super) fn is_on_list(self, address: usize) -> bool {
        let back = self.reader.word(address.wrapping_add(WORD));
        back.and_then(|back| self.reader.word(back)) == Some(address)
    }

    /// Whether a `vmap_area` starts at `address`, be it in use or freed.
    fn is_area_record(self, address: usize) -> bool {
        let node = address.wrapping_add(AREA_RECORD_LIST);
        let next = self.reader.word(node).filter(|&next| next != node);
        next.and_then(|next| self.reader.word(next.wrapping_add(WORD))) == Some(node)
            || self.slub.object_around(address, self.reader)
                == Some(address..address.wrapping_add(AREA_RECORD_BYTES))
    }

    /// Whether the word, which is the start of `area`, is in the kernel's own records of such areas.
    pub(super) fn is_vmallocs_own(self, at: usize, area: &Span, layout: &Layout) -> bool {
        let earlier = at.wrapping_sub(WORD);
        let is_bound = |word: usize| word != 0 && word % PAGE_SIZE == 0;
        let (before, after) = (
            self.reader.word(earlier),
            self.reader.word(at.wrapping_add(WORD)),
        );
        let is_start = after.is_some_and(|end| is_bound(end) && end > area.start());
        let is_end = before.is_some_and(|start| is_bound(start) && start < area.start());
        let lists_its_pages = || {
            let first = self
                .reader
                .word(self.reader.word(at.wrapping_add(3 * WORD))?)?;
            Some(first == layout.page_pointer_of(ram::direct_page_of(area.start())?))
        };
        // A `vm_struct` has the address, a size that includes a gap, its flags and its pages.
        // A `vmap_area` has a start and an end, and may
        // be that of the area below, or of a free range that was here.
        (after > Some(area.len) && lists_its_pages() == Some(true))
            || (is_start && self.is_area_record(at))
            || (is_end && self.is_area_record(earlier))
    }
}
