// SPDX-License-Identifier: GPL-2.0

//! Private fields of SLUB's: a slab's cache, and the layout of a cache's objects.
//!
//! The kernel exports none of them. So we find them in a cache of our own, whose values we know.

use super::{
    features::not_supported,
    gfp::Gfp,
    numa::Node,
    page::{Page, Word},
    ram::Reader,
    slub::SlubCache,
};
use core::ops::Range;
use kernel::{prelude::*, sync::SetOnce};

/// No other field of a cache has this value by chance.
const SAMPLE_SIZE: u32 = 1000;

/// Where SLUB keeps those fields.
#[derive(Clone, Copy)]
pub(crate) struct SlubLayout {
    /// The index of `size` in `struct kmem_cache`, taken as an array of `u32`.
    stride_index: usize,
}

impl SlubLayout {
    /// Finds the fields, and checks them against the addresses of real objects. May sleep.
    pub(crate) fn find() -> Result<Self> {
        static FOUND: SetOnce<SlubLayout> = SetOnce::new();
        // Destroying the sample waits for RCU, so it is done only once.
        let layout = FOUND.copy().map_or_else(Self::from_sample, Ok)?;
        FOUND.populate(layout);
        Ok(layout)
    }

    fn from_sample() -> Result<Self> {
        let cache = SlubCache::new(c"rust_slab_sample", SAMPLE_SIZE)?;
        let words: [usize; 8] = Reader::new()?.words(cache.address()).ok_or(EFAULT)?;
        let mut fields = words.iter().flat_map(|&it| [it as u32, (it >> 32) as u32]);
        // `size` comes just before `object_size`, and is the same unless SLUB debugs the cache.
        let first = fields.position(|field| field == SAMPLE_SIZE);
        let repeats = fields.next() == Some(SAMPLE_SIZE);
        let stride_index = first.and_then(|index| index.checked_sub(usize::from(!repeats)));
        let layout = Self {
            stride_index: stride_index.ok_or(not_supported())?,
        };
        // SAFETY: The cache is live, and the index lies within the words that were read.
        let stride = unsafe { layout.stride(cache.address()) };

        let objects = [(); 8].map(|()| cache.zalloc(Gfp::KERNEL, Node::local()));
        let addresses = || objects.iter().flatten().map(|it| it.as_ptr() as usize);
        let fits = |a: usize, b: usize| {
            Page::around_any(a) != Page::around_any(b)
                || a.abs_diff(b).checked_rem(stride) == Some(0)
        };
        let is_right = addresses()
            .all(|a| Self::cache_of(a) == Some(cache.address()) && addresses().all(|b| fits(a, b)));
        for object in objects.iter().flatten() {
            // SAFETY: The object is from this cache, and is not used again.
            unsafe { cache.free(object.as_ptr()) };
        }
        is_right.then_some(layout).ok_or(not_supported())
    }

    /// The bytes from one object of `cache` to the next. Any context.
    ///
    /// # Safety
    ///
    /// `cache` is a live `struct kmem_cache`.
    #[inline(always)]
    pub(crate) unsafe fn stride(self, cache: usize) -> usize {
        // SAFETY: `find` has seen this field in such a structure. It is set once, at its creation.
        unsafe { (cache as *const u32).add(self.stride_index).read() as usize }
    }

    /// The field that lies this many `u32`s after the stride, in a cache that may have been destroyed.
    fn field(self, cache: usize, after: usize, reader: &Reader) -> Option<usize> {
        let at = cache.wrapping_add((self.stride_index + after) * size_of::<u32>());
        reader.word(at).map(|word| word as u32 as usize)
    }

    /// [`Self::stride`] for a cache that may have been destroyed.
    pub(crate) fn stride_if_readable(self, cache: usize, reader: &Reader) -> Option<usize> {
        self.field(cache, 0, reader)
    }

    /// The size of such a cache's objects.
    pub(crate) fn size_if_readable(self, cache: usize, reader: &Reader) -> Option<usize> {
        self.field(cache, 1, reader)
    }

    /// Where in a free object such a cache keeps the link to the next.
    pub(crate) fn link_offset(self, cache: usize, reader: &Reader) -> Option<usize> {
        self.field(cache, 4, reader)
    }

    /// The addresses of the slot of SLUB's that `at` lies in.
    pub(crate) fn object_around(self, at: usize, reader: &Reader) -> Option<Range<usize>> {
        let stride = self.stride_if_readable(Self::cache_of(at)?, reader)?;
        let offset = at.checked_sub(Page::around_any(at)?.address())?;
        let start = at - offset.checked_rem(stride)?;
        Some(start..start.checked_add(stride)?)
    }

    /// The cache of the slab around `address`, if that is SLUB's. Any context.
    pub(crate) fn cache_of(address: usize) -> Option<usize> {
        let page = Page::around_any(address).filter(|page| page.is_slubs())?;
        Some(page.get(Word::Next))
    }
}
