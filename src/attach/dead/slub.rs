// SPDX-License-Identifier: GPL-2.0

//! Finds SLUB's free objects: those on a slab's free list, and those in a sheaf.

use crate::sys::{
    holders::{self, Facts},
    numa::Node,
    page::Page,
    percpu::Cpu,
    ram::Reader,
    slub_layout::SlubLayout,
};
use core::{iter, ops::Range};
use kernel::prelude::*;

const WORD: usize = size_of::<usize>();

/// A slab counts its objects in 15 bits.
const MOST_OBJECTS: usize = 1 << 15;

/// A list that changes under its reader need not end. A barn keeps about ten sheaves on each.
const MOST_SHEAVES: usize = 64;

/// A cache's secret lies within so many words of its start.
const CACHE_WORDS: usize = 48;

/// A stack of free objects. It has two words for lists, its cache, its length, and the objects.
#[derive(Clone, Copy)]
struct Sheaf {
    address: usize,
    next: usize,
    len: usize,
}

impl Sheaf {
    /// The sheaf at `address`, if one of `cache` is there.
    fn at(address: usize, cache: usize, reader: &Reader) -> Option<Self> {
        SlubLayout::cache_of(address)?;
        let [next, _, its_cache, len] = reader.words(address)?;
        let len = len as u32 as usize;
        (its_cache == cache && len < MOST_OBJECTS).then_some(Self { address, next, len })
    }

    /// The places that hold an object.
    fn filled(self) -> Range<usize> {
        let first = self.address + 4 * WORD;
        first..first + self.len * WORD
    }
}

/// Remembers the free objects of the slab that it was last asked about.
pub(super) struct FreeObjects {
    layout: SlubLayout,
    facts: Facts,
    /// The inverse of that slab's address.
    slab: Option<usize>,
    is_free: KVVec<bool>,
}

impl FreeObjects {
    pub(super) fn new(layout: SlubLayout) -> Result<Self> {
        Ok(Self {
            layout,
            facts: holders::facts(),
            slab: None,
            is_free: KVVec::from_elem(false, MOST_OBJECTS, GFP_KERNEL)?,
        })
    }

    /// Has the next question answered afresh.
    pub(super) fn forget(&mut self) {
        self.slab = None;
    }

    /// Whether `at` lies in a free object, or in a sheaf's place whose object has been handed out.
    pub(super) fn contains(&mut self, at: usize, reader: &Reader) -> bool {
        self.is_in_free_object(at, reader) == Some(true) || self.is_spent(at, reader) == Some(true)
    }

    fn is_spent(&self, at: usize, reader: &Reader) -> Option<bool> {
        let start = self.layout.object_around(at, reader)?.start;
        let cache = reader.word(start + 2 * WORD)?;
        // All caches are objects of one cache.
        let is_cache =
            SlubLayout::cache_of(cache)? == SlubLayout::cache_of(SlubLayout::cache_of(at)?)?;
        let mut is_spent = false;
        if is_cache {
            Self::for_each_sheaf(self.layout, &self.facts, cache, reader, |sheaf| {
                is_spent |= sheaf.address == start && at >= sheaf.filled().end;
            });
        }
        Some(is_spent)
    }

    fn is_in_free_object(&mut self, at: usize, reader: &Reader) -> Option<bool> {
        let (cache, page) = (SlubLayout::cache_of(at)?, Page::around_any(at)?);
        let stride = self.layout.stride_if_readable(cache, reader)?;
        let slab = page.address()..page.address().checked_add(page.bytes())?;
        let index_of = |address: usize| {
            let offset = slab.contains(&address).then(|| address - slab.start)?;
            offset.checked_div(stride)
        };
        if self.slab.replace(!slab.start) != Some(!slab.start) {
            let count = (slab.end - slab.start).checked_div(stride)?;
            self.is_free
                .iter_mut()
                .take(count)
                .for_each(|it| *it = false);
            let (layout, is_free) = (self.layout, &mut self.is_free);
            let mut note = |object| {
                if let Some(it) = index_of(object).and_then(|index| is_free.get_mut(index)) {
                    *it = true;
                }
            };
            let listed = Self::free_list(layout, page, cache, slab.clone(), reader);
            listed.into_iter().flatten().take(count).for_each(&mut note);
            Self::for_each_sheaf(layout, &self.facts, cache, reader, |sheaf| {
                let places = sheaf.filled().step_by(WORD);
                places.filter_map(|at| reader.word(at)).for_each(&mut note);
            });
        }
        self.is_free.get(index_of(at)?).copied()
    }

    /// The objects on the free list of the slab at these addresses, whose first page is `page`.
    fn free_list(
        layout: SlubLayout,
        page: Page,
        cache: usize,
        slab: Range<usize>,
        reader: &Reader,
    ) -> Option<impl Iterator<Item = usize> + '_> {
        let [_, _, _, _, first] = reader.words(Page::to_word(Some(page)))?;
        let offset = layout.link_offset(cache, reader)?;
        let is_in_slab = move |object: &usize| (slab.start..slab.end).contains(object);
        let first = Some(first).filter(is_in_slab)?;
        // A hardened link is mixed with its own address and with a secret of the cache's. That is
        // the word of the cache which makes sense of the first link.
        let link_of = move |object: usize| {
            let at = object.wrapping_add(offset);
            reader.word(at).map(|word| (word, word ^ at.swap_bytes()))
        };
        let (_, mixed) = link_of(first)?;
        let mut words = (0..CACHE_WORDS).filter_map(|index| reader.word(cache + index * WORD));
        let secret = words.find(|secret| is_in_slab(&(mixed ^ secret)));
        Some(iter::successors(Some(first), move |&object| {
            let (plain, mixed) = link_of(object)?;
            // Without the secret, the first link of a hardened list is its last.
            let next = match secret {
                Some(secret) => mixed ^ secret,
                None if cfg!(CONFIG_SLAB_FREELIST_HARDENED) => return None,
                None => plain,
            };
            Some(next).filter(is_in_slab)
        }))
    }

    /// Calls `visit` with the sheaves that the CPUs and the nodes have for `cache`.
    fn for_each_sheaf(
        layout: SlubLayout,
        facts: &Facts,
        cache: usize,
        reader: &Reader,
        mut visit: impl FnMut(Sheaf),
    ) {
        let sheaf_at = |address| Sheaf::at(address, cache, reader);
        let Some(per_cpu) = reader.word(cache).filter(|&it| it != 0) else {
            return;
        };
        for cpu in Cpu::all() {
            let at = holders::on_cpu(per_cpu, cpu).wrapping_add(facts.cpu_sheaves_offset);
            let own = reader.words::<3>(at).into_iter().flatten();
            own.filter_map(sheaf_at).for_each(&mut visit);
        }

        // A cache ends with each node's barn and its lists of slabs. In Linux 7.0 it has only the
        // lists, which end with the barn.
        let from_end = |object: usize, words: usize| {
            let bytes = layout.size_if_readable(SlubLayout::cache_of(object)?, reader)?;
            reader.word(object.checked_add(bytes)?.checked_sub(words * WORD)?)
        };
        for of_node in (1..=2 * Node::count()).filter_map(|words| from_end(cache, words)) {
            for barn in [Some(of_node), from_end(of_node, 1)].into_iter().flatten() {
                let lists = SlubLayout::cache_of(barn)
                    .and_then(|_| reader.words(barn + facts.barn_lists_offset));
                let [full, _, empty, _, partial] = lists.unwrap_or_default();
                for (first, most) in [(full, MOST_SHEAVES), (empty, MOST_SHEAVES), (partial, 1)] {
                    let list = iter::successors(sheaf_at(first), |sheaf| sheaf_at(sheaf.next));
                    list.take(most).for_each(&mut visit);
                }
            }
        }
    }
}
