// SPDX-License-Identifier: GPL-2.0

//! Slots and their states.
//!
//! Each slot has a state byte in its slab's header. Being outside the object, it cannot be faked
//! or erased by anything a client stores; being a byte, it is written without an atomic. In a cache of
//! a module's heap a second byte follows it, and a live object has a [`Mark`] in the two.

use super::{
    descriptor::SlabView,
    geometry::Geometry,
    locate::{Object, Tagged},
    word::END,
};
use crate::{
    policy::layout::{round_up, SlotLayout, RECORD_BYTES, WORD},
    sys::{
        self,
        memory::Bytes,
        page::{Page, Word},
    },
};
use core::{
    ptr::{self, NonNull},
    sync::atomic::{AtomicU16, AtomicU8, Ordering::Relaxed},
};

/// The value of a slot's state byte, unless that holds a [`Mark`]. All of these must be even.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub(crate) enum State {
    /// The slot is on its slab's free list. This is 0, because a new header is zeroed.
    Free = 0,
    /// The slot is free, and a [`Slot`] stands for it in a magazine, a depot, a batch or
    /// quarantine.
    Cached = 2,
    /// A client holds the object.
    Live = 4,
    /// The object is live, and its client has said that it will never move.
    Pinned = 6,
    /// The object has been freed, but waits for a grace period or for a context that may lock.
    Deferred = 8,
    /// Like `Cached`, for a slot that has not been written to since its pages came zeroed.
    Blank = 10,
}

/// The state of a live object that a module's heap counts. It stands for the call site.
///
/// The plain fast path takes only [`State::Live`], so no free of such an object goes uncounted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Mark(u16);

impl Mark {
    /// The number of different marks. They are the odd values of 16 bits.
    pub(crate) const COUNT: usize = 1 << 15;

    /// Returns the mark with this index, modulo [`Self::COUNT`].
    #[inline(always)]
    pub(crate) fn new(index: usize) -> Self {
        Self((index << 1 | 1) as u16)
    }

    /// Returns the mark that a state holds, if any.
    #[inline(always)]
    pub(super) fn of(state: u16) -> Option<Self> {
        (state & 1 != 0).then_some(Self(state))
    }

    /// Returns its index, which is below [`Self::COUNT`].
    #[inline(always)]
    pub(crate) fn index(self) -> usize {
        usize::from(self.0) >> 1
    }

    /// Returns the value of the state.
    pub(super) fn value(self) -> u16 {
        self.0
    }
}

/// The two bytes of a state that can hold a mark. The first is the [`StateCell`].
#[repr(transparent)]
pub(super) struct MarkCell(AtomicU16);

impl MarkCell {
    /// Returns the mark, if the slot is live and has one.
    #[inline(always)]
    pub(super) fn get(&self) -> Option<Mark> {
        Mark::of(u16::from_le(self.0.load(Relaxed)))
    }

    /// Makes the slot live, with this mark. The caller must hold the slot.
    #[inline(always)]
    pub(super) fn set(&self, mark: Mark) {
        self.0.store(mark.0.to_le(), Relaxed);
    }
}

/// A slot's state byte.
#[repr(transparent)]
pub(super) struct StateCell(AtomicU8);

impl StateCell {
    /// Returns whether the slot is in this state.
    #[inline(always)]
    pub(super) fn is(&self, state: State) -> bool {
        self.0.load(Relaxed) == state as u8
    }

    /// Returns the state with its second byte.
    ///
    /// Only a free that races with another, or with defragmentation, mixes the two sizes of access.
    /// The kernel relies on the CPU to order such accesses, as in its queued spinlock.
    ///
    /// # Safety
    ///
    /// The slot's layout has marks.
    #[inline(always)]
    pub(super) unsafe fn wide(&self) -> &MarkCell {
        // SAFETY: Such a state has two bytes, and is aligned to that.
        unsafe { &*ptr::with_exposed_provenance(ptr::from_ref(self).addr()) }
    }

    /// Changes the state. The caller must hold the slot.
    #[inline(always)]
    pub(super) fn set(&self, state: State) {
        self.0.store(state as u8, Relaxed);
    }
}

/// A free slot that the allocator owns.
///
/// # Invariants
///
/// `state` is the state of the slot at `object`, and is [`State::Cached`] or [`State::Blank`]. The
/// slab counts the slot as used, so it is not given back while this lives.
#[must_use]
#[repr(C)]
pub(crate) struct Slot {
    pub(super) object: NonNull<u8>,
    pub(super) state: NonNull<StateCell>,
}

// SAFETY: A slot may be handed out or returned to its slab by any CPU.
unsafe impl Send for Slot {}

impl Slot {
    /// Whether two words that were read from anywhere are a `Slot` of `object`, whose cache has this
    /// `stride`. The object may be freed meanwhile, since this reads only its `struct page`.
    pub(crate) fn is_image_of([first, second]: [usize; 2], object: usize, stride: usize) -> bool {
        let is_its_state = || {
            let tagged = Tagged::around(object)?;
            let index = object
                .checked_sub(tagged.first_object)?
                .checked_div(stride)?;
            let distance = second.wrapping_sub(tagged.page.get(Word::Private));
            // A state has one byte or two.
            Some(distance == index || distance == 2 * index)
        };
        first == object && is_its_state() == Some(true)
    }

    /// Sets a slot's state to [`State::Cached`], and makes its token.
    ///
    /// # Safety
    ///
    /// `state` is that of the slot at `object`, and the caller has the only right to that slot.
    #[inline(always)]
    pub(super) unsafe fn new(object: usize, state: &StateCell) -> Self {
        // SAFETY: The requirement is the same.
        unsafe { Self::in_state(object, state, State::Cached) }
    }

    /// Like [`Self::new`], but with `value` as the state.
    ///
    /// # Safety
    ///
    /// As for [`Self::new`], and `value` is one that the type's invariants allow.
    #[inline(always)]
    pub(super) unsafe fn in_state(object: usize, state: &StateCell, value: State) -> Self {
        state.set(value);
        Self {
            // SAFETY: No object lies at address 0.
            object: unsafe { NonNull::new_unchecked(object as *mut u8) },
            state: state.into(),
        }
    }

    /// Returns the slot's state byte.
    #[inline(always)]
    pub(super) fn state(&self) -> &StateCell {
        // SAFETY: The slot keeps its slab, and so the header, alive.
        unsafe { self.state.as_ref() }
    }

    /// Returns the address of the slot's object.
    #[inline(always)]
    pub(super) fn address(&self) -> usize {
        self.object.as_ptr() as usize
    }

    /// Makes sure that the object is all zeros, for a slot that is about to be handed out.
    #[inline(always)]
    pub(crate) fn zeroed(self, geometry: &Geometry) -> Self {
        if !self.state().is(State::Blank) {
            // SAFETY: Every object starts at a whole word.
            unsafe { self.view(geometry).words().fill_units::<u64>(0) };
        }
        self
    }

    /// Ends a fast path: does [`Self::zeroed`], and turns the slot into an object with `make_live`.
    ///
    /// This is out of line, so that its callers can jump to it and need no stack frame. Nor does it
    /// need one for a short object.
    #[inline(never)]
    pub(crate) fn hand_out_zeroed(
        self,
        geometry: &Geometry,
        make_live: impl FnOnce(Self) -> Object,
    ) -> Option<Object> {
        match self.view(geometry).words().is_short() {
            true => make_live(self.zeroed(geometry)).hidden(),
            false => self.hand_out_long(geometry, make_live),
        }
    }

    #[inline(never)]
    fn hand_out_long(
        self,
        geometry: &Geometry,
        make_live: impl FnOnce(Self) -> Object,
    ) -> Option<Object> {
        make_live(self.zeroed(geometry)).hidden()
    }

    /// Makes the object live.
    #[inline(always)]
    pub(crate) fn hand_out(self) -> Object {
        self.state().set(State::Live);
        Object(self.object)
    }

    /// Makes the object live, with a mark.
    ///
    /// # Safety
    ///
    /// The slot's layout has marks.
    #[inline(always)]
    pub(crate) unsafe fn hand_out_marked(self, mark: Mark) -> Object {
        // SAFETY: The requirement is the same.
        unsafe { self.state().wide() }.set(mark);
        Object(self.object)
    }

    /// Prefetches the cache line that the slot's link will be written to.
    #[inline(always)]
    pub(crate) fn prefetch_link(&self, geometry: &Geometry) {
        sys::prefetch(self.address() + geometry.layout.link);
    }

    /// Seals the slot by writing an end-of-list link into it.
    ///
    /// A slot in a magazine has no link otherwise. With the seal, a debugged cache notices a write
    /// after free there just as it would on a free list.
    #[inline]
    pub(crate) fn seal(&self, geometry: &Geometry) {
        // SAFETY: The token gives us the slot.
        unsafe { geometry.link_of(self.address()) }.set(END);
    }

    /// Wipes the link that [`Self::seal`] wrote, after calling `damaged` if it has changed.
    #[inline]
    pub(crate) fn unseal(&self, geometry: &Geometry, damaged: impl FnOnce()) {
        // SAFETY: The token gives us the slot.
        let link = unsafe { geometry.link_of(self.address()) };
        if link.get() != END {
            damaged();
        }
        link.wipe();
    }

    /// Returns the slab that the slot lies in.
    #[inline(always)]
    pub(crate) fn slab(&self) -> SlabView<'_> {
        // SAFETY: The object lies in a slab that this slot keeps alive.
        unsafe { SlabView::new(Page::around_own(self.address())) }
    }

    /// Returns a view of the slot, through which it can be checked or zeroed.
    #[inline(always)]
    pub(crate) fn view<'a>(&'a self, geometry: &'a Geometry) -> SlotView<'a> {
        SlotView {
            object: self.address(),
            state: self.state(),
            mark: None,
            layout: &geometry.layout,
        }
    }
}

/// A slot in any state, for checking and for reports.
///
/// # Invariants
///
/// `object` and `state` belong to one slot of `layout`, whose slab lives for `'a`.
#[derive(Clone, Copy)]
pub(crate) struct SlotView<'a> {
    pub(super) object: usize,
    pub(super) state: &'a StateCell,
    /// The slot's mark when the view was made. It can still be read here after a free has changed
    /// the state byte.
    pub(crate) mark: Option<Mark>,
    pub(crate) layout: &'a SlotLayout,
}

impl<'a> SlotView<'a> {
    /// Returns the address of the slot's object.
    pub(crate) fn address(self) -> usize {
        self.object
    }

    /// Returns whether the slot is in this state.
    pub(crate) fn is(self, state: State) -> bool {
        self.state.is(state)
    }

    /// Returns whether a client has the object.
    pub(crate) fn is_live(self) -> bool {
        self.is(State::Live) || self.is(State::Pinned) || self.current_mark().is_some()
    }

    /// Notes that a live object will never move. A free that races with this simply overwrites the
    /// state.
    pub(crate) fn pin(self) {
        let _ =
            self.state
                .0
                .compare_exchange(State::Live as u8, State::Pinned as u8, Relaxed, Relaxed);
    }

    /// The mark that the object has at this moment, if it is live and has one.
    pub(crate) fn current_mark(self) -> Option<Mark> {
        self.mark_cell()?.get()
    }

    /// Returns the place of the slot's mark, if its layout has marks.
    #[inline]
    pub(super) fn mark_cell(self) -> Option<&'a MarkCell> {
        // SAFETY: By the invariant this is the slot's layout.
        let cell = || unsafe { self.state.wide() };
        self.layout.has_marks().then(cell)
    }

    /// Changes the object's mark if it is still `old`. A free that races with this may see either.
    pub(crate) fn replace_mark(self, old: Mark, new: Mark) {
        let (old, new) = (old.0.to_le(), new.0.to_le());
        if let Some(cell) = self.mark_cell() {
            let _ = cell.0.compare_exchange(old, new, Relaxed, Relaxed);
        }
    }

    /// The whole slot, from the left red zone on.
    #[inline(always)]
    pub(crate) fn whole(self) -> Bytes<'a> {
        // SAFETY: The slot is mapped while its slab lives, and the allocator makes no references
        // into objects.
        unsafe { Bytes::new(self.object - self.layout.lead, self.layout.stride) }
    }

    /// Returns `len` bytes from `offset` in the object, cut off at the end of the slot.
    #[inline(always)]
    pub(crate) fn at(self, offset: usize, len: usize) -> Bytes<'a> {
        let start = self.layout.lead + offset;
        self.whole().part(start..start + len)
    }

    /// Returns the object, rounded up to whole words.
    #[inline(always)]
    pub(crate) fn words(self) -> Bytes<'a> {
        // SAFETY: As in `whole`; the layout rounds the object up in the same way.
        unsafe { Bytes::new(self.object, round_up(self.layout.size, WORD)) }
    }

    /// Returns the bytes of the slot's debugging record, or none if the layout has no record.
    pub(crate) fn record(self) -> Bytes<'a> {
        self.layout
            .record
            .map_or(self.at(0, 0), |offset| self.at(offset, RECORD_BYTES))
    }
}
