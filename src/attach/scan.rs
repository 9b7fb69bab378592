// SPDX-License-Identifier: GPL-2.0

//! Finds the counted objects that nothing points to, while the kernel runs. May sleep.
//!
//! The scan first makes each object a *suspect*. It then reads all of the kernel's memory but the
//! suspects. A word that points to a suspect clears it, unless that word is dead or stale. Then the
//! suspect's own words are read. A pointer may be moved past the scan, so the reading is repeated
//! until it clears nothing. What is left stays marked in the ledger.

use super::{
    dead::{Dead, IsInFreeSlot},
    entry::Entry,
    heads::Heads,
    ledger::Ledger,
    sets::{Granules, Spans},
    shadow::{Place, GRANULE},
    stacks::Stack,
    stale::Inspector,
};
use crate::{
    policy::attribution::Kind,
    sys::{
        context,
        page::MACHINE,
        ram::{Layout, Reader, Use, PAGE_WORDS},
    },
};
use core::{iter, ops::Range, slice};
use kernel::{page::PAGE_SIZE, prelude::*};

const WORD: usize = size_of::<usize>();

/// The most cleared objects that wait to be read. Any more are read in the next pass.
const MOST_WAITING: usize = 1 << 16;

/// On a busy machine each pass clears a few more. So many passes leave none that is in use.
const MOST_PASSES: usize = 8;

/// The circumstances of a scan.
#[derive(Clone, Copy)]
pub(super) enum Occasion<'a> {
    /// The modules are running, and a signal ends the scan.
    Running,
    /// The module has been unloaded. Its own memory, at these addresses, is about to be freed.
    Unloaded(&'a [Range<usize>]),
}

/// The ways in which a word can refer to RAM.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Form {
    Address,
    Physical,
    /// A pointer to a `struct page`.
    Page,
    /// A pointer to the list node in a `struct page`.
    PageInList,
}

struct Scan<'a> {
    ledger: &'a Ledger,
    reader: Reader,
    layout: Layout,
    /// The granules in which a suspect lies.
    suspects: Granules,
    /// The pages of the areas that are suspects.
    skipped: Granules,
    dead: Dead,
    heads: Heads,
    areas: Spans,
    per_cpu: Spans,
    /// The inverse of the address, and the length, of what has been cleared and not read yet.
    waiting: KVVec<(usize, usize)>,
    /// Whether this pass has cleared something that only the next one will read.
    has_left_unread: bool,
    has_cleared: bool,
    /// Whether the suspects' modules may still be loaded.
    has_owners: bool,
    /// Whether the memory that is being read has been cleared, and so is known to be in use.
    is_reading_cleared: bool,
}

/// Marks the objects of the stacks that `is_wanted` picks if nothing points to them, and clears the
/// rest. After an error, those of an unloaded module are all marked, and otherwise none is.
pub(super) fn run(
    ledger: &Ledger,
    is_in_free_slot: IsInFreeSlot,
    is_wanted: impl Fn(&Stack) -> bool,
    occasion: Occasion<'_>,
) -> Result {
    // The core keeps some pages only in page tables or a device's, so those are never suspected.
    let may_be_lost = |stack: &Stack, is_page: bool| stack.attribution.is_asked_for || !is_page;
    suspect(ledger, |stack, is_page| {
        is_wanted(stack).then(|| may_be_lost(stack, is_page))
    });
    let outcome = Scan::new(ledger, is_in_free_slot).and_then(|scan| scan.repeat(occasion));
    let is_unloaded = matches!(occasion, Occasion::Unloaded(_));
    outcome.inspect_err(|_| suspect(ledger, |stack, _| is_wanted(stack).then_some(is_unloaded)))
}

/// Marks or clears each object as `verdict` says. It is told whether the object is a block of pages.
fn suspect(ledger: &Ledger, verdict: impl Fn(&Stack, bool) -> Option<bool>) {
    let changed = |entry: Entry, is_page| {
        let new = entry.suspected(verdict(ledger.stacks.get(entry.stack())?, is_page)?);
        (new != entry).then_some(new)
    };
    ledger.shadow.for_each(|place| {
        if let Some(new) = changed(place.entry, place.is_page()) {
            place.replace(Some(new));
        }
    });
    for ranges in [&ledger.areas, &ledger.per_cpu] {
        ranges.for_each(|span| {
            if let Some(new) = changed(span.entry, false) {
                ranges.replace(&span, Some(new));
            }
        });
    }
}

impl<'a> Scan<'a> {
    fn new(ledger: &'a Ledger, is_in_free_slot: IsInFreeSlot) -> Result<Self> {
        let (reader, layout) = (Reader::new()?, Layout::now());
        Ok(Self {
            ledger,
            reader,
            layout,
            suspects: Granules::new(layout.direct_map())?,
            skipped: Granules::new(layout.direct_map())?,
            dead: Dead::new(ledger, is_in_free_slot)?,
            heads: Heads::new(ledger.slub),
            areas: Spans::default(),
            per_cpu: Spans::default(),
            waiting: KVVec::with_capacity(MOST_WAITING, GFP_KERNEL)?,
            has_left_unread: false,
            has_cleared: false,
            has_owners: true,
            is_reading_cleared: false,
        })
    }

    fn repeat(mut self, occasion: Occasion<'_>) -> Result {
        let mut buffer = KVec::from_elem(0, PAGE_WORDS, GFP_KERNEL)?;
        let start = buffer.as_ptr().addr();
        let own = start..start + PAGE_SIZE;
        let (least_passes, is_running, gone) = match occasion {
            Occasion::Running => (3, true, &[][..]),
            Occasion::Unloaded(memory) => (2, false, memory),
        };
        self.has_owners = is_running;

        let (mut passes, mut outcome) = (0, Ok(()));
        while outcome.is_ok() && self.gather_suspects()? {
            self.skip_suspect_areas();
            let others = [gone, slice::from_ref(&own)].into_iter().flatten();
            outcome = (self.dead.refresh(self.ledger, &self.reader, others))
                .and_then(|()| self.pass(&mut buffer, is_running));
            self.has_left_unread |= self.heads.end_pass();
            passes += usize::from(!self.has_left_unread);
            if passes >= MOST_PASSES || (passes >= least_passes && !self.has_cleared) {
                break;
            }
            // This lets go of an object that only a CPU's registers refer to.
            if is_running {
                context::sleep_ms(250);
            }
        }
        // A later scan must not find these pointers.
        buffer.fill(0);
        core::hint::black_box(&buffer);
        outcome
    }

    /// Notes where the suspects are. Says whether there is any.
    fn gather_suspects(&mut self) -> Result<bool> {
        let mut found = false;
        self.suspects.clear();
        // The ledger does not see a head being freed into a stock.
        self.dead.for_each_stocked_head(&self.reader, |head| {
            let place = self.ledger.shadow.object_from(head & !(GRANULE - 1), head);
            place.inspect(|it| _ = it.replace(Some(it.entry.suspected(false))));
        });
        for head in self.heads.doubted() {
            self.suspects.insert(head.start, head.end - head.start);
        }
        self.ledger.shadow.for_each(|place| {
            if !place.entry.is_suspect() {
                return;
            }
            // A page that a task or a file has been given is in use without any pointer.
            if place.is_page() && self.reader.use_of(place.address) == Use::Other {
                place.replace(Some(place.entry.suspected(false)));
            } else {
                self.suspects.insert(place.address, place.bytes);
                found = true;
            }
        });
        self.areas = Spans::of(&self.ledger.areas)?;
        self.per_cpu = Spans::of(&self.ledger.per_cpu)?;
        Ok(found || !self.areas.all().is_empty() || !self.per_cpu.all().is_empty())
    }

    fn skip_suspect_areas(&mut self) {
        self.skipped.clear();
        for area in self.areas.all() {
            (self.skipped).insert_mapped(area.start()..area.start() + area.len);
        }
    }

    fn pass(&mut self, buffer: &mut [usize], is_interruptible: bool) -> Result {
        (self.has_cleared, self.has_left_unread) = (false, false);
        let Range {
            start: mut page,
            end,
        } = self.layout.direct_map();
        while page < end {
            let page_use = self.reader.use_of(page);
            if page_use == Use::Kernel && !self.skipped.contains(page) {
                self.read(page, PAGE_SIZE, buffer);
                self.is_reading_cleared = true;
                while let Some((inverse, bytes)) = self.waiting.pop() {
                    self.read(!inverse, bytes, buffer);
                }
                self.is_reading_cleared = false;
            }
            if is_interruptible && context::has_signal() {
                return Err(EINTR);
            }
            context::cond_resched();
            let pages = if let Use::Unused(pages) = page_use {
                pages
            } else {
                1
            };
            page = page.saturating_add(pages * PAGE_SIZE);
        }
        Ok(())
    }

    /// Follows every word in some memory.
    fn read(&mut self, start: usize, bytes: usize, buffer: &mut [usize]) {
        for piece in 0..bytes.div_ceil(PAGE_SIZE) {
            let (from, left) = (start + piece * PAGE_SIZE, bytes - piece * PAGE_SIZE);
            let Some(words) = buffer.get_mut(..left.min(PAGE_SIZE) / WORD) else {
                return;
            };
            if self.reader.read(from, words) {
                for (index, &word) in words.iter().enumerate().filter(|(_, &word)| word != 0) {
                    self.follow(from + index * WORD, word);
                }
            }
            context::cond_resched();
        }
    }

    /// Clears the suspect that `word`, which lies at `at`, refers to.
    #[inline(always)]
    fn follow(&mut self, at: usize, word: usize) {
        if self.suspects.contains(word) {
            return self.follow_to_ram(at, word, Form::Address);
        }
        if self.suspects.contains(self.layout.of_physical(word)) {
            self.follow_to_ram(at, self.layout.of_physical(word), Form::Physical);
        }
        match self.layout.of_page_pointer(word) {
            // A scatterlist marks its end in the second bit. The first is that of a tail page.
            Some((page, 0 | 2)) => self.follow_to_ram(at, page, Form::Page),
            Some((page, WORD)) => self.follow_to_ram(at, page, Form::PageInList),
            _ => {}
        }
        if self.areas.around(word).is_some() || self.per_cpu.around(word).is_some() {
            self.follow_to_range(at, word);
        }
    }

    /// The suspect that `address` lies in.
    fn suspect_around(&self, address: usize) -> Option<Place> {
        let shadow = &self.ledger.shadow;
        let here = address & !(GRANULE - 1);
        let earlier = iter::successors(Some(here), |granule| granule.checked_sub(GRANULE));
        let mut granules = earlier
            .take_while(|&it| self.suspects.contains(it))
            .take(MACHINE.largest_block() / GRANULE);
        let place = shadow.page_at(address);
        let place = place.or_else(|| granules.find_map(|it| shadow.object_from(it, address)));
        place.filter(|place| place.entry.is_suspect() && address - place.address < place.bytes)
    }

    fn inspector(&self) -> Inspector<'_> {
        Inspector {
            reader: &self.reader,
            slub: self.ledger.slub,
        }
    }

    fn kind_of(&self, place: &Place) -> Option<Kind> {
        let stack = self.ledger.stacks.get(place.entry.stack());
        stack.map(|stack| stack.attribution.kind)
    }

    /// Whether the word at `at` lies in memory that is in use, for all that is known so far.
    /// `is_exact` says that it names the start of its suspect.
    fn is_in_use(&mut self, at: usize, is_exact: bool) -> bool {
        if self.suspect_around(at).is_some() {
            return false;
        }
        // Even a live frame has gaps with old pointers. A task that is to free what a module has
        // left knows where that starts.
        let heeds_stacks = is_exact || self.has_owners;
        self.is_reading_cleared
            || !(self.dead.contains(at, heeds_stacks, &self.reader)
                || self.heads.doubts(at, &self.reader))
    }

    #[inline(never)]
    fn follow_to_ram(&mut self, at: usize, address: usize, form: Form) {
        if !self.suspects.contains(address) {
            return;
        }
        let Some(place) = self.suspect_around(address) else {
            let head = self.heads.doubted_around(address, &self.reader);
            let head = head.filter(|_| form == Form::Address);
            if let Some(head) = head.filter(|it| self.is_in_use(at, it.start == address)) {
                self.heads.clear(&head);
                self.read_later(head.start, head.end - head.start);
            }
            return;
        };
        let is_start = place.begins_object && address == place.address;
        if !self.keeps_in_use(at, address, form, &place) || !self.is_in_use(at, is_start) {
            return;
        }
        if place.is_page() {
            self.clear_block(place);
        } else if place.replace(Some(place.entry.suspected(false))) {
            self.read_later(place.address, place.bytes);
        }
    }

    /// Whether the word at `at` is a real reference to `place`. Memory is full of old pointers, so the
    /// more of them could fall into a place by chance, the more exact the word must be.
    fn keeps_in_use(&self, at: usize, address: usize, form: Form, place: &Place) -> bool {
        let is_start = place.begins_object && address == place.address;
        if form == Form::Address && self.inspector().is_old_free_list(at, address, &self.layout) {
            return false;
        }
        if form == Form::Address && is_start && self.inspector().is_end_of_magazine(at, address) {
            return false;
        }
        match (form, place.is_page()) {
            // Many a round number is the physical address of some block. Only its owner would keep
            // no more than that.
            (Form::Physical, _) => is_start && self.has_owners && !self.reader.is_constant(at),
            (Form::PageInList, true) => is_start,
            (Form::Page, true) => true,
            (Form::Page | Form::PageInList, false) => false,
            (Form::Address, true) => {
                let is_cut_up = matches!(
                    self.kind_of(place),
                    Some(Kind::SocketBuffer | Kind::PagePool)
                );
                is_cut_up
                    || place.begins_object
                    || address % PAGE_SIZE == 0
                    || self.inspector().is_on_list(address)
            }
            // A heap's slot may be longer than its object.
            (Form::Address, false) if !is_start => {
                let stack = self.ledger.stacks.get(place.entry.stack());
                stack.is_none_or(|stack| address - place.address < stack.bytes)
            }
            (Form::Address, false) if self.kind_of(place) == Some(Kind::Heap) => {
                !self.inspector().is_in_magazine(at, address, place.bytes)
            }
            (Form::Address, false) => true,
        }
    }

    /// Clears all granules of the block of pages that has `place`.
    fn clear_block(&mut self, place: Place) {
        let shadow = &self.ledger.shadow;
        let part_at = |address: usize| shadow.page_at(address).filter(|it| it.entry == place.entry);
        let earlier =
            |it: &Place| part_at(it.address.wrapping_sub(GRANULE)).filter(|_| !it.begins_object);
        let later = |it: &Place| part_at(it.address + GRANULE).filter(|it| !it.begins_object);
        let first = iter::successors(Some(place), earlier)
            .last()
            .unwrap_or(place);
        let parts = iter::successors(Some(first), later);
        let cleared = parts.map(|part| part.replace(Some(part.entry.suspected(false))));
        let bytes = cleared.fold(0, |bytes, _| bytes + GRANULE);
        self.read_later(first.address, bytes);
    }

    fn read_later(&mut self, start: usize, bytes: usize) {
        self.has_cleared = true;
        self.has_left_unread |= self.waiting.push_within_capacity((!start, bytes)).is_err();
    }

    #[inline(never)]
    fn follow_to_range(&mut self, at: usize, word: usize) {
        let ledger = self.ledger;
        // Whoever is to free an area needs its start, or a node of a list from which to work that out.
        let area = self.areas.around(word).copied();
        let is_area = area.is_some_and(|area| match word - area.start() {
            0 => !self.inspector().is_vmallocs_own(at, &area, &self.layout),
            offset => offset < PAGE_SIZE || self.inspector().is_on_list(word),
        });
        let span = area
            .filter(|_| is_area)
            .or_else(|| self.per_cpu.around(word).copied());
        if !span.is_some_and(|span| self.is_in_use(at, span.start() == word)) {
            return;
        }
        let area = self.areas.around(word).filter(|_| is_area);
        // Per-CPU memory is read in any case, since it shares its pages.
        self.has_left_unread |= area.is_some();
        for (ranges, span) in [
            (&ledger.areas, area),
            (&ledger.per_cpu, self.per_cpu.around(word)),
        ] {
            if let Some(span) = span {
                ranges.replace(span, Some(span.entry.suspected(false)));
                span.entry = span.entry.suspected(false);
                self.has_cleared = true;
            }
        }
    }
}
