// SPDX-License-Identifier: GPL-2.0

//! The kernel's per-CPU variables that are dead, or that lead to dead memory. They are found by name.

use super::batches;
use crate::sys::{holders, page::Page, percpu::Cpu, ram::Reader, slub_layout::SlubLayout};
use core::ops::Range;
use kernel::sync::SetOnce;

const WORD: usize = size_of::<usize>();

/// What a variable is.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Content {
    /// Nothing is held only by it for longer than a moment.
    Scratch,
    /// The `vm_struct`s of stacks whose tasks have ended.
    SpareStacks,
    /// NAPI's stock of the heads of socket buffers, after a page from which it cuts their data.
    Heads,
    /// Only such a page.
    Fragments,
    /// The lists of `kfree_rcu()`.
    Batches,
}

const KNOWN: [(&str, Content); 10] = [
    ("irq_stack_backing_store", Content::Scratch),
    ("exception_stacks", Content::Scratch),
    ("entry_stack_storage", Content::Scratch),
    ("flush_tlb_info", Content::Scratch),
    // These batches hold only the pages of tasks and files, and keep the pointers afterwards.
    ("cpu_fbatches", Content::Scratch),
    ("mlock_fbatch", Content::Scratch),
    ("cached_stacks", Content::SpareStacks),
    ("napi_alloc_cache", Content::Heads),
    ("netdev_alloc_cache", Content::Fragments),
    ("krc", Content::Batches),
];

/// The per-CPU pointer and the size of each of [`KNOWN`], if this kernel has it.
#[derive(Clone, Copy)]
pub(super) struct Variables([Option<(usize, usize)>; KNOWN.len()]);

impl Variables {
    /// Only the first call has to search.
    pub(super) fn find() -> Self {
        static FOUND: SetOnce<Variables> = SetOnce::new();
        FOUND.copy().unwrap_or_else(|| {
            let mut found = Self([None; KNOWN.len()]);
            holders::for_each_per_cpu_variable(|name, addresses| {
                if let Some((place, _)) = found.0.iter_mut().zip(KNOWN).find(|it| it.1 .0 == name) {
                    *place = Some((addresses.start, addresses.end - addresses.start));
                }
            });
            FOUND.populate(found);
            found
        })
    }

    /// The addresses of each CPU's copy of each variable with this content.
    fn copies(self, content: Content) -> impl Iterator<Item = Range<usize>> {
        let known = self.0.into_iter().zip(KNOWN);
        let found = known.filter_map(move |(place, it)| place.filter(|_| it.1 == content));
        found.flat_map(|(pointer, bytes)| {
            let starts = Cpu::all().map(move |cpu| holders::on_cpu(pointer, cpu));
            starts.map(move |start| start..start + bytes)
        })
    }

    /// Each CPU's array of heads, and how many of its places are filled.
    fn stocks(self, reader: &Reader) -> impl Iterator<Item = (Range<usize>, usize)> + '_ {
        let facts = holders::facts();
        self.copies(Content::Heads).filter_map(move |stock| {
            let count_at = stock.start + facts.head_count_offset;
            let array = (count_at + size_of::<u32>()).next_multiple_of(WORD)..stock.end;
            let count = reader.word(count_at)? as u32 as usize;
            let is_head = |it| SlubLayout::cache_of(it) == Some(facts.head_cache);
            let mut filled = array.clone().step_by(WORD).take(count);
            (count <= (array.end - array.start) / WORD
                && filled.all(|at| reader.word(at).is_some_and(is_head)))
            .then_some((array, count))
        })
    }

    /// Calls `visit` with the address of each head that waits in a stock.
    pub(super) fn for_each_stocked_head(self, reader: &Reader, visit: impl FnMut(usize)) {
        let stocks = self.stocks(reader);
        let filled = stocks.flat_map(|(array, count)| array.step_by(WORD).take(count));
        filled.filter_map(|at| reader.word(at)).for_each(visit);
    }

    /// Calls `visit` with each block of pages from which a CPU cuts the data of socket buffers.
    pub(super) fn for_each_stocked_page(self, reader: &Reader, mut visit: impl FnMut(Page)) {
        let in_napis = holders::facts().head_page_offset;
        for (content, offset) in [(Content::Heads, in_napis), (Content::Fragments, 0)] {
            let words = self
                .copies(content)
                .filter_map(|it| reader.word(it.start + offset));
            words.filter_map(Page::around_any).for_each(&mut visit);
        }
    }

    /// Calls `visit` with each stretch of dead memory, other than those heads.
    pub(super) fn for_each_dead(self, reader: &Reader, mut visit: impl FnMut(Range<usize>)) {
        self.copies(Content::Scratch).for_each(&mut visit);
        self.stocks(reader).for_each(|(array, _)| visit(array));
        for state in self.copies(Content::Batches) {
            batches::for_each_spent(state, reader, &mut visit);
        }
        // A variable's size includes the padding after it.
        const SPARE_STACKS: usize = 2;
        let places = self.copies(Content::SpareStacks);
        for at in places.flat_map(|it| it.step_by(WORD).take(SPARE_STACKS)) {
            if let Some(start) = reader.word(at).and_then(holders::area_of_record) {
                visit(start..start + holders::facts().stack_bytes);
            }
        }
    }
}
