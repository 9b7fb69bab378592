// SPDX-License-Identifier: GPL-2.0

//! Tells the words in which an allocator remembers an address from those that keep an object in use.
//!
//! Each test errs towards "in use", so that a changed structure hides a leak and does not invent one.
//! `at` is the address of the word in question. May sleep.

use super::ranges::Span;
use crate::{
    slab::Slot,
    sys::{kmalloc, page::Page, ram::Reader, slub_layout::SlubLayout},
};
use kernel::page::PAGE_SIZE;

const WORD: usize = size_of::<usize>();

/// Whether the word is in one of our magazines, which keep an object's address after handing it out.
pub(super) fn is_in_magazine(reader: &Reader, at: usize, object: usize, stride: usize) -> bool {
    (reader.words(at)).is_some_and(|words| Slot::is_image_of(words, object, stride))
}

/// Whether the word is in the used part of one of SLUB's sheaves, which does the same.
///
/// A sheaf is from `kmalloc`, and has two words for lists, its cache, its length, and the objects.
pub(super) fn is_in_sheaf(reader: &Reader, slub: SlubLayout, at: usize, object: usize) -> bool {
    let index_and_length = || {
        let stride = slub.stride_if_readable(SlubLayout::cache_of(at)?, reader)?;
        let sheaf = at - (at - Page::around_any(at)?.address()).checked_rem(stride)?;
        let [_, _, cache, length, bottom] = reader.words(sheaf)?;
        let is_sheaf =
            Some(cache) == SlubLayout::cache_of(object) && Page::around_any(bottom).is_some();
        let index = ((at - sheaf) / WORD).checked_sub(4)?;
        is_sheaf.then_some((index, length as u32 as usize))
    };
    index_and_length().is_some_and(|(index, length)| index >= length)
}

/// Whether the word, which is the start of `area`, is in the kernel's own records of `vmalloc` areas.
pub(super) fn is_vmallocs_own(reader: &Reader, at: usize, area: &Span) -> bool {
    let span = area.len + PAGE_SIZE;
    let Some([before, _, after, _, _, list]) = reader.words(at.wrapping_sub(WORD)) else {
        return false;
    };
    // A `vm_struct` has the address and the size, and a `vmap_area` the start and the end.
    if after == span || after == area.start().wrapping_add(span) {
        return true;
    }
    // The `vmap_area` just below ends at this address. It has a node of a tree, and one of a list.
    let is_listed = reader.words(list.wrapping_add(WORD)) == Some([at + 4 * WORD]);
    before < area.start() && before % PAGE_SIZE == 0 && kmalloc::is_virtual(before) && is_listed
}
