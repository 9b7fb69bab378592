// SPDX-License-Identifier: GPL-2.0

//! The entry of each counted object and page, found from its address without a lock.
//!
//! A tree like a page table has one word for each 4 KiB of RAM, a *granule*. The word is 0, or the
//! entry of a counted page, or the address of a [`Slots`], which has an entry for each object that
//! starts in that granule. Whoever takes an entry out does so with one atomic operation, and then
//! owns its bytes. So none is subtracted twice. Any context, unless noted.

use super::{
    entry::Entry,
    store::{Arena, Link, Store},
};
use crate::sys::{context, gfp::Gfp, ram::Layout};
use core::{
    iter, ptr,
    sync::atomic::{AtomicU16, AtomicU32, AtomicUsize, Ordering::*},
};
use kernel::prelude::*;

/// The bytes that one word describes.
pub(super) const GRANULE: usize = 4096;

const FAN_OUT: usize = 512;
const LEAF_SPAN: usize = GRANULE * FAN_OUT;
const BRANCH_SPAN: usize = LEAF_SPAN * FAN_OUT;

/// The tree also covers this much memory that may be plugged in later.
const HEADROOM: usize = 8 << 40;

// The low bits of a word that has a page's entry in its upper half.
const IS_PAGE: usize = 1;
const BEGINS_OBJECT: usize = 2;

/// The capacity of a [`Slots`] is a multiple of this.
const CAPACITY_STEP: usize = 2;
const CAPACITIES: usize = GRANULE / size_of::<usize>() / CAPACITY_STEP + 1;

type Leaf = [AtomicUsize; FAN_OUT];
type Branch = [Link<Leaf>; FAN_OUT];

/// The head of the entries of one granule of a slab.
///
/// # Invariants
///
/// `capacity` entries follow it in the arena. It is reused for other granules, but only as this type
/// and with that capacity, so a reader that is late sees wrong entries, and no wrong memory.
#[repr(C)]
struct Slots {
    next_free: Link<Slots>,
    stride: AtomicU32,
    /// The offset of the first object that starts in the granule.
    first: AtomicU16,
    capacity: u16,
}

impl Slots {
    fn new(arena: &mut Arena, capacity: usize) -> Option<&'static Self> {
        let bytes = size_of::<Self>() + capacity * size_of::<AtomicU32>();
        let slots = ptr::with_exposed_provenance_mut::<Self>(arena.carve(bytes)?);
        // SAFETY: The memory is ours for good, and zero is a valid value of every field and entry.
        unsafe {
            (*slots).capacity = capacity as u16;
            Some(&*slots)
        }
    }

    /// What a word of the tree points to, if it is no page's.
    #[inline(always)]
    fn of(word: usize) -> Option<&'static Self> {
        if word & IS_PAGE != 0 {
            return None;
        }
        // SAFETY: Every such word is 0 or from `Self::word`.
        unsafe { ptr::with_exposed_provenance::<Self>(word).as_ref() }
    }

    fn word(&'static self) -> usize {
        ptr::from_ref(self).addr()
    }

    #[inline(always)]
    fn entries(&'static self) -> &'static [AtomicU32] {
        let start = ptr::with_exposed_provenance(self.word() + size_of::<Self>());
        // SAFETY: By the invariant they are there.
        unsafe { core::slice::from_raw_parts(start, self.capacity.into()) }
    }

    /// The entry for an object that starts exactly at `offset`.
    #[inline(always)]
    fn at(&'static self, offset: usize) -> Option<&'static AtomicU32> {
        let (offset, stride) = (offset as u32, self.stride.load(Relaxed));
        let is_start = offset.checked_rem(stride)? == u32::from(self.first.load(Relaxed));
        is_start.then(|| self.entries().get((offset / stride) as usize))?
    }

    fn places(&'static self, granule: usize) -> impl Iterator<Item = Place> {
        let first = granule + usize::from(self.first.load(Relaxed));
        let bytes = self.stride.load(Relaxed) as usize;
        let entries = self.entries().iter().enumerate();
        entries
            .filter_map(move |(index, cell)| Place::of_object(cell, first + index * bytes, bytes))
    }
}

#[derive(Clone, Copy)]
enum Cell {
    Object(&'static AtomicU32),
    Page(&'static AtomicUsize),
}

/// A counted object, or one granule of counted pages, as it was a moment ago.
#[derive(Clone, Copy)]
pub(super) struct Place {
    cell: Cell,
    pub(super) entry: Entry,
    pub(super) address: usize,
    pub(super) bytes: usize,
    /// Only the later granules of a block of pages begin no object.
    pub(super) begins_object: bool,
}

fn page_word(entry: Entry, begins_object: bool) -> usize {
    (entry.bits() as usize) << 32 | IS_PAGE | if begins_object { BEGINS_OBJECT } else { 0 }
}

impl Place {
    fn of_object(cell: &'static AtomicU32, address: usize, bytes: usize) -> Option<Self> {
        Some(Self {
            cell: Cell::Object(cell),
            entry: Entry::from_bits(cell.load(Relaxed))?,
            address,
            bytes,
            begins_object: true,
        })
    }

    fn of_page(cell: &'static AtomicUsize, word: usize, address: usize) -> Option<Self> {
        Some(Self {
            cell: Cell::Page(cell),
            entry: Entry::from_bits((word >> 32) as u32).filter(|_| word & IS_PAGE != 0)?,
            address,
            bytes: GRANULE,
            begins_object: word & BEGINS_OBJECT != 0,
        })
    }

    /// Whether it is a part of a block of pages.
    pub(super) fn is_page(&self) -> bool {
        matches!(self.cell, Cell::Page(_))
    }

    /// Changes or removes the entry. Fails if it has changed meanwhile.
    pub(super) fn replace(&self, new: Option<Entry>) -> bool {
        match self.cell {
            Cell::Object(cell) => {
                let (old, new) = (self.entry.bits(), new.map_or(0, Entry::bits));
                cell.compare_exchange(old, new, Relaxed, Relaxed).is_ok()
            }
            Cell::Page(cell) => {
                let word = |entry| page_word(entry, self.begins_object);
                let (old, new) = (word(self.entry), new.map_or(0, word));
                cell.compare_exchange(old, new, Relaxed, Relaxed).is_ok()
            }
        }
    }
}

/// What the shadow needs in order to change.
pub(super) trait Keeper {
    /// Where its memory comes from.
    fn store(&self) -> &Store;

    /// An entry has been taken out.
    fn release(&self, entry: Entry, begins_object: bool);
}

/// The tree.
pub(super) struct Shadow {
    /// The lowest address of RAM.
    start: usize,
    root: KVVec<Link<Branch>>,
    /// The unused [`Slots`], by capacity. They are changed under the store's lock.
    unused: KVVec<Link<Slots>>,
}

impl Shadow {
    /// Makes an empty tree. May sleep.
    pub(super) fn new() -> Result<Self> {
        let ram = Layout::now().direct_map();
        Ok(Self {
            start: ram.start,
            root: Link::table((ram.end - ram.start + HEADROOM).div_ceil(BRANCH_SPAN))?,
            unused: Link::table(CAPACITIES)?,
        })
    }

    /// The memory that it takes from the start.
    pub(super) fn fixed_bytes(&self) -> usize {
        (self.root.len() + CAPACITIES) * size_of::<usize>()
    }

    /// The word for `address`, which may be any number, if the tree has it.
    #[inline(always)]
    fn cell(&self, address: usize) -> Option<&'static AtomicUsize> {
        let offset = address.wrapping_sub(self.start);
        let branch = self.root.get(offset / BRANCH_SPAN)?.get()?;
        let leaf = branch.get(offset / LEAF_SPAN % FAN_OUT)?.get()?;
        leaf.get(offset / GRANULE % FAN_OUT)
    }

    #[cold]
    fn new_cell(&self, address: usize, store: &Store, gfp: Gfp) -> Option<&'static AtomicUsize> {
        fn filled<T: Sync>(
            link: &Link<[T; FAN_OUT]>,
            arena: &mut Arena,
            empty: fn() -> T,
        ) -> Option<&'static [T; FAN_OUT]> {
            if link.get().is_none() {
                let node = arena.keep_all(FAN_OUT, iter::repeat_with(empty))?;
                link.set(node.try_into().ok());
            }
            link.get()
        }
        let offset = address.wrapping_sub(self.start);
        let to_branch = self.root.get(offset / BRANCH_SPAN)?;
        store.with(gfp, |arena| {
            let branch = filled(to_branch, arena, || Link::new(None))?;
            let to_leaf = branch.get(offset / LEAF_SPAN % FAN_OUT)?;
            filled(to_leaf, arena, || AtomicUsize::new(0))
        })?;
        self.cell(address)
    }

    /// Enters an object of a slab. Fails if there is no memory.
    #[inline(always)]
    pub(super) fn put_object(
        &self,
        (address, stride): (usize, usize),
        entry: Entry,
        keeper: &impl Keeper,
        gfp: Gfp,
    ) -> Option<()> {
        let slots = self
            .cell(address)
            .and_then(|it| Slots::of(it.load(Acquire)));
        let slots = slots.filter(|slots| slots.stride.load(Relaxed) as usize == stride);
        let cell = match slots.and_then(|slots| slots.at(address % GRANULE)) {
            Some(cell) => cell,
            None => self.new_slots(address, stride, keeper, gfp)?,
        };
        // An entry is left here only if its free was missed.
        if cell.load(Relaxed) != 0 {
            Self::release_object(cell, keeper);
        }
        cell.store(entry.bits(), Relaxed);
        Some(())
    }

    /// Gives a granule the [`Slots`] for the object at `address`, and returns that object's entry.
    ///
    /// KFENCE uses one page for objects of any size, so the granule may have other `Slots` already.
    #[cold]
    #[inline(never)]
    fn new_slots(
        &self,
        address: usize,
        stride: usize,
        keeper: &impl Keeper,
        gfp: Gfp,
    ) -> Option<&'static AtomicU32> {
        let (store, offset) = (keeper.store(), address % GRANULE);
        let cell = self.cell(address);
        let cell = cell.or_else(|| self.new_cell(address, store, gfp))?;
        let (first, steps) = (
            offset.checked_rem(stride)?,
            (GRANULE - 1).checked_div(stride)? / CAPACITY_STEP + 1,
        );
        let (entry, old) = store.with(gfp, |arena| {
            // Another CPU may have just allocated from the same slab.
            let present = Slots::of(cell.load(Acquire));
            let present = present.filter(|slots| slots.stride.load(Relaxed) as usize == stride);
            if let Some(entry) = present.and_then(|slots| slots.at(offset)) {
                return Some((entry, 0));
            }
            let unused = self.unused.get(steps)?;
            let slots = unused.get().inspect(|it| unused.set(it.next_free.get()));
            let slots = slots.or_else(|| Slots::new(arena, steps * CAPACITY_STEP))?;
            slots.stride.store(stride as u32, Relaxed);
            slots.first.store(first as u16, Relaxed);
            Some((slots.at(offset)?, cell.swap(slots.word(), AcqRel)))
        })?;
        self.release_word(old, keeper);
        Some(entry)
    }

    #[inline(always)]
    fn release_object(cell: &AtomicU32, keeper: &impl Keeper) {
        if let Some(entry) = Entry::from_bits(cell.swap(0, Relaxed)) {
            keeper.release(entry, true);
        }
    }

    /// Takes out the entry of the object at `address`, which may be any number.
    #[inline(always)]
    pub(super) fn take_object(&self, address: usize, keeper: &impl Keeper) {
        let slots = self
            .cell(address)
            .and_then(|it| Slots::of(it.load(Acquire)));
        let cell = slots.and_then(|slots| slots.at(address % GRANULE));
        if let Some(cell) = cell.filter(|cell| cell.load(Relaxed) != 0) {
            Self::release_object(cell, keeper);
        }
    }

    /// Enters one granule of a block of pages. Fails if there is no memory.
    pub(super) fn put_page(
        &self,
        (address, begins_object): (usize, bool),
        entry: Entry,
        keeper: &impl Keeper,
        gfp: Gfp,
    ) -> Option<()> {
        let cell = self.cell(address);
        let cell = cell.or_else(|| self.new_cell(address, keeper.store(), gfp))?;
        self.release_word(cell.swap(page_word(entry, begins_object), AcqRel), keeper);
        Some(())
    }

    /// Takes out all that is known of the pages from `start` on, which are being freed.
    #[inline(always)]
    pub(super) fn take_pages(&self, start: usize, bytes: usize, keeper: &impl Keeper) {
        for index in 0..bytes / GRANULE {
            let cell = self.cell(start.wrapping_add(index * GRANULE));
            if let Some(cell) = cell.filter(|cell| cell.load(Relaxed) != 0) {
                self.release_word(cell.swap(0, AcqRel), keeper);
            }
        }
    }

    /// Releases the entries of a word that has been taken out of the tree.
    fn release_word(&self, word: usize, keeper: &impl Keeper) {
        if word & IS_PAGE != 0 {
            if let Some(entry) = Entry::from_bits((word >> 32) as u32) {
                keeper.release(entry, word & BEGINS_OBJECT != 0);
            }
        } else if let Some(slots) = Slots::of(word) {
            for cell in slots.entries().iter().filter(|it| it.load(Relaxed) != 0) {
                Self::release_object(cell, keeper);
            }
            keeper.store().with(Gfp::NONE, |_| {
                let unused = self.unused.get(slots.entries().len() / CAPACITY_STEP)?;
                slots.next_free.set(unused.get());
                unused.set(Some(slots));
                Some(())
            });
        }
    }

    /// The granule of counted pages that `address` lies in.
    pub(super) fn page_at(&self, address: usize) -> Option<Place> {
        let cell = self.cell(address)?;
        Place::of_page(cell, cell.load(Acquire), address & !(GRANULE - 1))
    }

    /// The counted object that `address` lies in, if it starts in the granule at `granule`.
    pub(super) fn object_from(&self, granule: usize, address: usize) -> Option<Place> {
        let slots = Slots::of(self.cell(granule)?.load(Acquire))?;
        let first = granule + usize::from(slots.first.load(Relaxed));
        let stride = slots.stride.load(Relaxed) as usize;
        let index = address.checked_sub(first)?.checked_div(stride)?;
        Place::of_object(slots.entries().get(index)?, first + index * stride, stride)
    }

    /// Calls `visit` with each place, by rising address. May sleep.
    pub(super) fn for_each(&self, mut visit: impl FnMut(Place)) {
        let branches = self.root.iter().enumerate();
        for (index, branch) in branches.filter_map(|(index, it)| Some((index, it.get()?))) {
            let start = self.start + index * BRANCH_SPAN;
            let leaves = branch.iter().enumerate();
            for (index, leaf) in leaves.filter_map(|(index, it)| Some((index, it.get()?))) {
                Self::for_each_in(leaf, start + index * LEAF_SPAN, &mut visit);
                context::cond_resched();
            }
        }
    }

    fn for_each_in(leaf: &'static Leaf, start: usize, visit: &mut impl FnMut(Place)) {
        for (index, cell) in leaf.iter().enumerate() {
            let (word, granule) = (cell.load(Acquire), start + index * GRANULE);
            match Slots::of(word) {
                Some(slots) => slots.places(granule).for_each(&mut *visit),
                None => Place::of_page(cell, word, granule)
                    .into_iter()
                    .for_each(&mut *visit),
            }
        }
    }
}
