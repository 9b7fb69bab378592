// SPDX-License-Identifier: GPL-2.0

//! A block of pages with a record for each of its cells. Any context, unless noted.
//!
//! A chunk of the pool has many cells, and page tables that we edit. That of a checked block has one.

use super::record::{Cell, Life, Record};
use crate::{
    debug::Fault,
    policy::{
        cells::{Cells, Fit, Run, CELL_PAGES},
        tag::LONE_ID,
    },
    slab::{self, Tagged},
    sys::{
        memory::Bytes,
        nmi_lock::NmiLock,
        page::{Block, Page, Word},
        page_table::{self, Mapping, Obstacle, NO_MEMORY, SPAN},
    },
};
use core::{
    ops::Range,
    ptr,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
};
use kernel::{
    alloc::{flags::GFP_ATOMIC, Flags},
    page::PAGE_SIZE,
    prelude::*,
    sync::{Arc, ArcBorrow},
};

pub(super) const CELL_BYTES: usize = CELL_PAGES * PAGE_SIZE;

/// What only the chunks of the pool have.
struct Guarding {
    cells: NmiLock<Cells>,
    mappings: KVec<Mapping>,
}

/// Dropping it gives its pages to `release`, and needs `may_lock`.
///
/// # Invariants
///
/// `page` is from `Block::into_page`. While that page has our tag, its private word is the address of
/// this value, which an `Arc` holds.
pub(super) struct Chunk {
    page: Page,
    len: usize,
    records: KVec<NmiLock<Cell>>,
    guarding: Option<KBox<Guarding>>,
    release: fn(Block),
    /// Set if a live object keeps the pages from ever being given back.
    is_leaked: AtomicBool,
}

impl Chunk {
    /// A chunk for one checked block. Gives the block back if there is no memory. Needs `may_lock`.
    pub(super) fn for_block(block: Block, release: fn(Block)) -> Option<Arc<Self>> {
        Self::new(block, 1, None, release, GFP_ATOMIC | __GFP_NOWARN)
    }

    /// A chunk of the pool, all of whose pages are unmapped. [`Self::open`] and [`Self::restore`]
    /// must come before it is dropped. May sleep.
    pub(super) fn for_pool(block: Block) -> Result<Arc<Self>, Obstacle> {
        let (start, len) = (block.bytes().address(), block.bytes().len());
        let guarding = Guarding {
            cells: NmiLock::new(Cells::new(len / CELL_BYTES)),
            mappings: KVec::with_capacity(len / SPAN, GFP_KERNEL).map_err(|_| NO_MEMORY)?,
        };
        let mut guarding = KBox::new(guarding, GFP_KERNEL).map_err(|_| NO_MEMORY)?;
        for span in (start..start + len).step_by(SPAN) {
            // SAFETY: A block is aligned to its size. The chunk keeps it until the mappings are dropped.
            let mapping = unsafe { Mapping::new(span) };
            let mapping = mapping.inspect_err(|_| guarding.restore())?;
            // There is room, so the mapping is not dropped here.
            let _ = guarding.mappings.push_within_capacity(mapping);
        }
        let chunk = Self::new(block, len / CELL_BYTES, Some(guarding), drop, GFP_KERNEL);
        let chunk = chunk.ok_or(NO_MEMORY)?;
        chunk.mappings().for_each(Mapping::unmap_all);
        page_table::flush_everywhere();
        Ok(chunk)
    }

    fn new(
        block: Block,
        cells: usize,
        guarding: Option<KBox<Guarding>>,
        release: fn(Block),
        flags: Flags,
    ) -> Option<Arc<Self>> {
        let room = KVec::with_capacity(cells, flags);
        let (Ok(mut records), Ok(place)) = (room, kernel::sync::UniqueArc::new_uninit(flags))
        else {
            guarding.inspect(|it| it.restore());
            release(block);
            return None;
        };
        for _ in 0..cells {
            let _ = records.push_within_capacity(NmiLock::new(Cell::Unused));
        }
        let chunk = Arc::from(place.write(Self {
            len: block.bytes().len(),
            page: block.into_page(),
            records,
            guarding,
            release,
            is_leaked: AtomicBool::new(false),
        }));
        // SAFETY: The block is ours, and nobody else knows of it yet.
        unsafe {
            (chunk.page).set(Word::Private, ptr::from_ref(&*chunk).expose_provenance());
            slab::tag_block(chunk.page, LONE_ID);
        }
        Some(chunk)
    }

    /// The chunk that `address` lies in, if any.
    ///
    /// # Safety
    ///
    /// That chunk is not dropped during this call. One of the pool is dropped only a grace period
    /// after [`Self::restore`].
    pub(super) unsafe fn around(address: usize) -> Option<Arc<Self>> {
        let page = Tagged::around(address)
            .filter(|it| it.origin.id == LONE_ID)?
            .page;
        let chunk = ptr::with_exposed_provenance::<Self>(page.get(Word::Private));
        // SAFETY: By the invariant an `Arc` holds the chunk at that address.
        Some(unsafe { ArcBorrow::from_raw(chunk) }.into())
    }

    /// Its first page.
    pub(super) fn page(&self) -> Page {
        self.page
    }

    /// Its memory. In the pool, only the pages of a live object may be touched.
    pub(super) fn bytes(&self) -> Bytes<'_> {
        // SAFETY: The block is ours while `self` lives. An access to an unmapped page of it would
        // be reported like a client's, and then go on.
        unsafe { Bytes::new(self.page.address(), self.len) }
    }

    /// Whether it is a part of the pool.
    pub(super) fn is_guarded(&self) -> bool {
        self.guarding.is_some()
    }

    /// Whether `address` lies in its records.
    pub(super) fn has_record_at(&self, address: usize) -> bool {
        let records = self.records.as_ptr_range();
        (records.start.addr()..records.end.addr()).contains(&address)
    }

    /// The number of its cells.
    pub(super) fn cells(&self) -> usize {
        self.records.len()
    }

    /// Runs `work` on the record that starts in cell `first`, with its lock held.
    pub(super) fn with_record<R>(
        &self,
        first: usize,
        work: impl FnOnce(&mut Record) -> Option<R>,
    ) -> Option<R> {
        self.records.get(first)?.with(|cell| match cell {
            Cell::First(record) => work(record),
            _ => None,
        })
    }

    /// The first cell of the object that last had the byte at `place`, or its guard page.
    pub(super) fn first_cell_of(&self, place: usize) -> Option<usize> {
        let index = if self.is_guarded() {
            place / CELL_BYTES
        } else {
            0
        };
        let first = self.records.get(index)?.with(|cell| match cell {
            Cell::Unused => None,
            Cell::First(_) => Some(index),
            Cell::Later(first) => Some(usize::from(*first)),
        })?;
        // A shorter object may have begun in that cell since.
        self.with_record(first, |it| {
            (index < first + usize::from(it.run.cells)).then_some(first)
        })
    }

    /// Makes `record` that of its cells.
    pub(super) fn enter(&self, record: Record) {
        let Run { first, cells } = record.run;
        let mut new = Cell::First(record);
        for cell in self.records.iter().skip(first.into()).take(cells.into()) {
            let new = core::mem::replace(&mut new, Cell::Later(first));
            cell.with(|cell| Some(core::mem::replace(cell, new)));
        }
    }

    fn mappings(&self) -> impl Iterator<Item = &Mapping> {
        self.guarding.iter().flat_map(|it| it.mappings.iter())
    }

    /// Maps or unmaps the pages at `places`. Says whether that changed any.
    pub(super) fn set_mapped(&self, places: Range<usize>, is_mapped: bool) -> bool {
        let (start, mut has_changed) = (self.page.address(), false);
        for place in places.step_by(PAGE_SIZE) {
            has_changed |= match self.mappings().nth(place / SPAN) {
                Some(mapping) if is_mapped => mapping.map(start + place),
                Some(mapping) => mapping.unmap(start + place),
                None => false,
            };
        }
        has_changed
    }

    /// Unmaps all pages of `run`, and the guard page before it.
    pub(super) fn unmap(&self, run: Run) {
        let start = usize::from(run.first) * CELL_BYTES;
        let end = start + usize::from(run.cells) * CELL_BYTES;
        self.set_mapped(start.saturating_sub(PAGE_SIZE)..end, false);
    }

    fn with_cells<R>(&self, work: impl FnOnce(&mut Cells) -> Option<R>) -> Option<R> {
        self.guarding.as_ref()?.cells.with(work)
    }

    /// Takes free cells of the pool.
    pub(super) fn take(&self, fit: Fit) -> Option<Run> {
        self.with_cells(|cells| cells.take(fit))
    }

    /// Puts the cells of a freed object in quarantine, and frees those that have waited long enough.
    pub(super) fn retire(&self, run: Run) {
        let mut overdue = self.with_cells(|cells| cells.retire(run));
        while let Some(run) = overdue {
            self.with_record(run.first.into(), |record| {
                self.check_untouched(record);
                record.life = Life::Freed;
                Some(())
            });
            overdue = self.with_cells(|cells| cells.release(run));
        }
    }

    /// Reports a write to a guarded object in quarantine, which no fault has shown.
    pub(super) fn check_untouched(&self, record: &mut Record) {
        if record.life != Life::Quarantined {
            return;
        }
        self.set_mapped(record.pages.clone(), true);
        if record.sum_words(self.bytes()) != record.checksum {
            let what = "write after free by a device or another CPU";
            record.report(Fault::Poison, what, self.bytes(), record.object.start);
            record.life = Life::Freed;
        }
        self.set_mapped(record.pages.clone(), false);
    }

    /// Whether a chunk of the pool has an object that is not yet freed.
    pub(super) fn has_live_objects(&self) -> bool {
        self.with_cells(|cells| Some(cells.live())) != Some(0)
    }

    /// Maps all pages of a chunk that is to leave the pool, so that no new fault comes for it.
    pub(super) fn open(&self) {
        self.mappings().for_each(Mapping::map_all);
    }

    /// Makes a chunk that has left the pool ordinary memory again. May sleep.
    pub(super) fn restore(&self) {
        // SAFETY: The block is ours, and no allocation or free is using it.
        unsafe { self.page.set(Word::Tag, 0) };
        self.is_leaked.store(self.has_live_objects(), Relaxed);
        self.guarding.iter().for_each(|it| it.restore());
    }
}

impl Guarding {
    fn restore(&self) {
        self.mappings.iter().for_each(Mapping::restore);
    }
}

impl Drop for Chunk {
    fn drop(&mut self) {
        if !self.is_leaked.load(Relaxed) {
            // SAFETY: By the invariant the page is ours. It has no live object.
            (self.release)(unsafe { Block::from_page(self.page) });
        }
    }
}
