// SPDX-License-Identifier: GPL-2.0

//! Finds the slot that a client's pointer lies in, and makes the checks that every free gets. Any
//! context.

use super::{
    descriptor::SlabView,
    geometry::{Geometry, Key},
    header::Headers,
    slot::{Mark, Slot, SlotView, State, StateCell},
};
use crate::{
    policy::{
        divisor::Divisor,
        tag::{self, Origin, LARGE_ID, LONE_ID},
    },
    sys::{
        kmalloc::{self, Wanted},
        opaque,
        page::{Page, Word, MACHINE},
        table::{self, InTable, Peeked},
    },
};
use core::{ffi::c_void, hint::assert_unchecked, ptr::NonNull};

/// What a client passed as an object of its own. It may be anything at all.
#[must_use]
#[repr(transparent)]
pub(crate) struct Pointer(pub(super) usize);

impl Pointer {
    /// Takes an address that a client has passed in.
    ///
    /// # Safety
    ///
    /// If `address` lies in a live object, the caller owns that object. If it lies elsewhere in a
    /// slab, which is a bug that will be reported, that slab must not be given back at this moment.
    #[inline(always)]
    pub(crate) unsafe fn new(address: usize) -> Self {
        Self(address)
    }

    /// Returns the address, which may be any number.
    #[inline(always)]
    pub(crate) fn address(&self) -> usize {
        self.0
    }

    /// Whether this is NULL, `ZERO_SIZE_PTR` or anything between, all of which SLUB ignores.
    pub(crate) fn is_nothing(&self) -> bool {
        self.0 <= Object::ZERO_SIZE.address()
    }

    /// Hands the client's own allocation back to it.
    pub(crate) fn into_object(self) -> Option<Object> {
        NonNull::new(self.0 as *mut u8).map(Object)
    }

    /// Returns the cache id in the tag of `page`, which the pointer lies in. It is meaningless if
    /// the page is not ours.
    #[inline(always)]
    fn id_in(&self, page: Page) -> usize {
        tag::id_of(page.get(Word::Tag), self.0, Headers::secret())
    }

    /// Guesses the pointer's cache from the tag of `page`, if the id is low enough for a quick
    /// look-up. The caller must confirm the guess, as the fast path does with a [`Probe`].
    #[inline(always)]
    pub(crate) fn likely_cache<T: InTable>(&self, page: Page) -> Option<Peeked<'static, T>> {
        let id = self.id_in(page);
        // SAFETY: As in `cache_around`. For a page that is not ours, the id is one of 2^23 at random, and
        // would have to be that of a cache that is being destroyed at this moment.
        unsafe { table::peek_first(id) }
    }

    /// Like [`Self::likely_cache`], for any id.
    #[inline(always)]
    pub(crate) fn any_likely_cache<T: InTable>(&self, page: Page) -> Option<&'static T> {
        // SAFETY: As in `likely_cache`.
        unsafe { table::peek(self.id_in(page)) }
    }

    /// Returns an object's page. Nothing is checked.
    ///
    /// # Safety
    ///
    /// The pointer is that of a live object of some cache.
    #[inline(always)]
    pub(crate) unsafe fn known_page(&self) -> Page {
        // SAFETY: A live object lies in a slab.
        unsafe { Page::around_own(self.0) }
    }

    /// The cache that the pointer lies in, if any.
    pub(crate) fn cache_around<T: InTable>(&self) -> Option<&'static T> {
        let tagged = Tagged::around(self.0)?;
        // SAFETY: By the contract of `new`, the slab stays; and a cache outlives its slabs.
        unsafe { table::peek(tagged.origin.id as usize) }
    }
}

/// A live allocation, on its way to a client.
#[must_use]
#[repr(transparent)]
pub(crate) struct Object(pub(super) NonNull<u8>);

impl Object {
    /// The kernel's `ZERO_SIZE_PTR`, which a request for no bytes gets.
    pub(crate) const ZERO_SIZE: Self = match NonNull::new(16 as *mut u8) {
        Some(address) => Self(address),
        None => unreachable!(),
    };

    /// Allocates from the kernel's own allocator.
    pub(crate) fn from_kernel(wanted: Wanted) -> Option<Self> {
        NonNull::new(kmalloc::alloc(wanted) as *mut u8).map(Self)
    }

    /// Returns the object's address.
    #[inline(always)]
    pub(crate) fn address(&self) -> usize {
        self.0.as_ptr() as usize
    }

    /// What C gets for the result of an allocation.
    #[inline(always)]
    pub(crate) fn to_c(object: Option<Self>) -> *mut c_void {
        object.map_or(0, |object| object.address()) as *mut c_void
    }

    /// Returns the object so that the compiler cannot tell which it is. A caller that knew a function's
    /// result would keep that in a register, and call the function instead of jumping to it.
    #[inline(always)]
    pub(crate) fn hidden(self) -> Option<Self> {
        NonNull::new(opaque(self.address()) as *mut u8).map(Self)
    }

    /// Treats the object as if its client had passed it in.
    pub(crate) fn into_pointer(self) -> Pointer {
        Pointer(self.address())
    }
}

/// An array of [`Pointer`]s that is read and left as it is.
pub(crate) struct Pointers<'a>(&'a [usize]);

impl<'a> Pointers<'a> {
    /// Takes an array that a client has passed in.
    ///
    /// # Safety
    ///
    /// Each address satisfies [`Pointer::new`].
    pub(crate) unsafe fn new(addresses: &'a [usize]) -> Self {
        Self(addresses)
    }

    /// Returns whether all have been consumed.
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Returns the next address, which stays in the array.
    #[inline(always)]
    pub(super) fn first(&self) -> Option<usize> {
        self.0.first().copied()
    }

    /// Consumes up to `limit` pointers, until `take` refuses one. Returns how many.
    #[inline(always)]
    pub(super) fn take_while(
        &mut self,
        limit: usize,
        mut take: impl FnMut(Pointer) -> Result<(), Pointer>,
    ) -> usize {
        let offered = self.0.get(..limit).unwrap_or(self.0);
        let mut taken = 0;
        // `position` would not always be inlined, and nor would `take` then.
        while let Some(&address) = offered.get(taken) {
            if take(Pointer(address)).is_err() {
                break;
            }
            taken += 1;
        }
        self.0 = self.0.get(taken..).unwrap_or_default();
        taken
    }

    /// Consumes the next pointer.
    pub(crate) fn pop(&mut self) -> Option<Pointer> {
        let (&first, rest) = self.0.split_first()?;
        self.0 = rest;
        Some(Pointer(first))
    }
}

/// The fast path's check of a freed pointer.
///
/// It holds a page's words, read as if the page were a slab of one given node cache. If it is not,
/// the first object's address is nonsense, and no pointer gives a valid index.
pub(super) struct Probe {
    first_object: usize,
    states: usize,
    // These are copied from the geometry, so that a loop keeps them in registers.
    divisor: Divisor,
    slots: usize,
}

impl Probe {
    /// Reads the tag and the address of the states from `page`.
    #[inline(always)]
    pub(super) fn new(geometry: &Geometry, page: Page, key: Key) -> Self {
        Self {
            first_object: page.get(Word::Tag).wrapping_sub(key.0),
            states: page.get(Word::Private),
            divisor: geometry.divisor,
            slots: geometry.states,
        }
    }

    /// Returns the state byte of the object that `pointer` is the start of, if it is one of that
    /// slab. A state has `WIDTH` bytes, which must not be more than the geometry's have.
    #[inline(always)]
    fn state<'a, const WIDTH: usize>(&self, pointer: &Pointer) -> Option<&'a StateCell> {
        let index = (self.divisor).exact(pointer.0.wrapping_sub(self.first_object));
        // SAFETY: The tag fits the secret key, so the page is a slab of this geometry, and its
        // header has that many states. Those beyond a fallback slab's slots are never live.
        (index < self.slots).then(|| unsafe {
            let cell = (self.states + index * WIDTH) as *const StateCell;
            assert_unchecked(!cell.is_null());
            &*cell
        })
    }

    /// If `pointer` is exactly a live object of that slab, frees it into `keep`. It must not be used
    /// for a layout with marks, in whose states it would read the wrong byte.
    #[inline(always)]
    pub(super) fn take(&self, pointer: Pointer, keep: impl FnOnce(Slot)) -> Result<(), Pointer> {
        let Some(state) = self.state::<1>(&pointer) else {
            return Err(pointer);
        };
        if !state.is(State::Live) {
            return Err(pointer);
        }
        // SAFETY: The object is live, so by the contract of `Pointer` it is the caller's to free.
        keep(unsafe { Slot::new(pointer.0, state) });
        Ok(())
    }

    /// Returns the mark of the live object of that slab that starts at `address`, if there is one.
    ///
    /// # Safety
    ///
    /// The geometry's layout has marks.
    #[inline(always)]
    pub(super) unsafe fn mark(&self, address: usize) -> Option<Mark> {
        // SAFETY: The requirement is the same.
        unsafe { self.state::<2>(&Pointer(address))?.wide() }.get()
    }

    /// Like [`Self::take`], for an object that has a mark which `judge` accepts. Returns what that
    /// made of the mark.
    ///
    /// # Safety
    ///
    /// The geometry's layout has marks.
    #[inline(always)]
    pub(super) unsafe fn take_marked<T>(
        &self,
        pointer: Pointer,
        judge: impl FnOnce(Mark) -> Option<T>,
        keep: impl FnOnce(Slot),
    ) -> Result<T, Pointer> {
        let Some(state) = self.state::<2>(&pointer) else {
            return Err(pointer);
        };
        // SAFETY: The requirement is the same.
        let Some(verdict) = unsafe { state.wide() }.get().and_then(judge) else {
            return Err(pointer);
        };
        // SAFETY: The object is live, so by the contract of `Pointer` it is the caller's to free.
        keep(unsafe { Slot::new(pointer.0, state) });
        Ok(verdict)
    }
}

/// A block of pages whose tag looks like one of ours.
#[derive(Clone, Copy)]
pub(crate) struct Tagged {
    pub(crate) page: Page,
    pub(crate) origin: Origin,
    pub(super) first_object: usize,
}

impl Tagged {
    /// Returns whether the cache that the tag names exists, which makes the block ours.
    pub(crate) fn is_ours(self) -> bool {
        matches!(self.origin.id, LARGE_ID | LONE_ID) || table::contains(self.origin.id)
    }

    /// Returns the block around `address`, if its tag is plausible. The caller must still check
    /// that a cache has the tag's id.
    #[inline]
    pub(crate) fn around(address: usize) -> Option<Self> {
        let page = Page::around(address)?;
        let (tag, secret) = (page.get(Word::Tag), Headers::secret());
        let origin = Origin::of(tag, address, secret);
        let first_object = tag.wrapping_sub(origin.key(secret));
        let plausible = origin.node_cache < Geometry::node_caches()
            && first_object ^ address < MACHINE.largest_block();
        plausible.then_some(Self {
            page,
            origin,
            first_object,
        })
    }
}

/// A free that must not happen.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Misuse {
    DoubleFree,
    Interior,
}

/// The slot that a pointer lies in, or is nearest to.
pub(crate) struct Found<'a> {
    pub(crate) slot: SlotView<'a>,
    /// The distance in bytes from the start of the object to the pointer.
    pub(crate) offset: isize,
    pub(crate) node_cache: usize,
}

impl Geometry {
    /// Finds the slot of `pointer`, if that lies in a slab of this cache. Unlike a [`Probe`], it
    /// also finds the slot of an interior pointer, so that a report can describe it.
    pub(crate) fn find(&self, pointer: Pointer) -> Result<Found<'_>, Pointer> {
        let Some(tagged) = Tagged::around(pointer.0).filter(|it| it.origin.id == self.id) else {
            return Err(pointer);
        };
        // SAFETY: The tag is this cache's, and by the contract of `Pointer` the slab stays.
        let slab = unsafe { SlabView::new(tagged.page) };
        let into_slots = (pointer.0 + self.layout.lead).saturating_sub(slab.first_object(self));
        let index = match self
            .divisor
            .exact(into_slots - self.layout.lead.min(into_slots))
        {
            index if index < self.states => index,
            _ => into_slots.checked_div(self.layout.stride).unwrap_or(0),
        };
        let Some(slot) = slab.slot(self, index.min(slab.slots().saturating_sub(1))) else {
            return Err(pointer);
        };
        let offset = pointer.0.wrapping_sub(slot.object) as isize;
        Ok(Found {
            slot,
            offset,
            node_cache: tagged.origin.node_cache,
        })
    }

    /// Gives a mark to a new object of this cache.
    pub(crate) fn mark(&self, object: &Object, mark: Mark) {
        let found = self.find(Pointer(object.address())).ok();
        if let Some(cell) = found.and_then(|found| found.slot.mark_cell()) {
            cell.set(mark);
        }
    }
}

impl Found<'_> {
    /// Ends the look-up, and gives the pointer back.
    pub(crate) fn into_pointer(self) -> Pointer {
        Pointer(self.slot.object.wrapping_add_signed(self.offset))
    }

    /// Checks that the pointer is the start of a live object.
    pub(crate) fn check(&self) -> Result<(), Misuse> {
        match (self.offset, self.slot.is_live()) {
            (0, true) => Ok(()),
            (0, false) => Err(Misuse::DoubleFree),
            _ => Err(Misuse::Interior),
        }
    }

    /// Takes the object back from its client, unless this is a double or an interior free.
    pub(crate) fn take(&self) -> Result<Slot, Misuse> {
        self.check()?;
        // SAFETY: The object is live, so by the contract of `Pointer` it is the caller's to free.
        Ok(unsafe { Slot::new(self.slot.object, self.slot.state) })
    }
}
