// SPDX-License-Identifier: GPL-2.0

//! The alignment that SLUB's objects have in practice, which is often more than was asked for.
//!
//! SLUB starts a slab's first object at the start of its pages. So each object is aligned to the
//! largest power of two that divides the stride, and modules have come to rely on that.

use super::classes::natural_alignment;

const WORD: usize = size_of::<usize>();

/// The arguments of `kmem_cache_create()` that decide the stride.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SlubLayout {
    pub(crate) size: usize,
    /// Any number. SLUB rounds it up to a word.
    pub(crate) align: usize,
    /// The size of a cache line if the cache has `SLAB_HWCACHE_ALIGN`, else 0.
    pub(crate) cache_line: usize,
    /// Whether SLUB keeps its free pointer in a word after the object.
    pub(crate) link_follows: bool,
}

impl SlubLayout {
    /// The alignment of every object, or nothing if the stride overflows.
    pub(crate) fn alignment(self) -> Option<usize> {
        // An object of half a line or less is aligned only to its own size.
        let line = self.cache_line.min(self.size.checked_next_power_of_two()?);
        let align = self.align.max(line).max(1).checked_next_multiple_of(WORD)?;
        let words = self.size.checked_next_multiple_of(WORD)?;
        let used = words.checked_add(if self.link_follows { WORD } else { 0 })?;
        // SLUB rounds with a mask, even where the alignment is no power of two.
        let stride = used.checked_add(align - 1)? & !(align - 1);
        Some(natural_alignment(stride).max(natural_alignment(align)))
    }
}
