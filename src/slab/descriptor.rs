// SPDX-License-Identifier: GPL-2.0

//! A slab's descriptor: four words of its first `struct page`, and a [`Header`].

use super::{
    geometry::Geometry,
    header::{Header, Headers},
    slot::{SlotView, StateCell},
    word::SlabWord,
};
use crate::{
    policy::shape::SlabShape,
    sys::{
        gfp::Gfp,
        page::{Block, Page, Word},
    },
};
use core::marker::PhantomData;

/// A slab that something keeps alive for `'a`.
///
/// # Invariants
///
/// The page is tagged, and its private word points to the states of an initialised header.
#[derive(Clone, Copy)]
pub(crate) struct SlabView<'a> {
    pub(super) page: Page,
    _life: PhantomData<&'a Header>,
}

impl<'a> SlabView<'a> {
    /// Views the slab whose first page is `page`.
    ///
    /// # Safety
    ///
    /// `page` is that of a slab that is not given back during `'a`.
    #[inline(always)]
    pub(super) unsafe fn new(page: Page) -> Self {
        Self {
            page,
            _life: PhantomData,
        }
    }

    /// Returns the part of the descriptor that is not in the `struct page`.
    #[inline(always)]
    pub(super) fn header(self) -> &'a Header {
        // SAFETY: By the invariant.
        unsafe { &*((self.states() - size_of::<Header>()) as *const Header) }
    }

    /// Returns the address of the first state.
    #[inline(always)]
    pub(super) fn states(self) -> usize {
        self.page.get(Word::Private)
    }

    /// Returns the state byte of one slot.
    ///
    /// # Safety
    ///
    /// `geometry` is the slab's, and `index` is below its `states`.
    #[inline(always)]
    pub(super) unsafe fn state(self, geometry: &Geometry, index: usize) -> &'a StateCell {
        let offset = index * geometry.layout.state_bytes;
        // SAFETY: The header is followed by that many states.
        unsafe { &*((self.states() + offset) as *const StateCell) }
    }

    /// Returns the address of slot 0's object.
    #[inline(always)]
    pub(super) fn first_object(self, geometry: &Geometry) -> usize {
        self.page
            .get(Word::Tag)
            .wrapping_sub(geometry.key(Some(self.node_cache())).0)
    }

    /// Returns the slab's first page.
    #[inline(always)]
    pub(crate) fn page(self) -> Page {
        self.page
    }

    /// Returns the index of the node cache that the slab belongs to.
    #[inline(always)]
    pub(crate) fn node_cache(self) -> usize {
        self.header().node_cache.into()
    }

    /// Returns the number of slots, used or not.
    #[inline(always)]
    pub(crate) fn slots(self) -> usize {
        self.header().slots.into()
    }

    /// Returns the number of slots on the slab's own free list. More may arrive at any moment.
    #[inline(always)]
    pub(crate) fn free(self) -> usize {
        self.header().word.len()
    }

    /// Returns whether more than half of the slots are on that list.
    #[inline(always)]
    pub(crate) fn is_sparse(self) -> bool {
        self.free() * 2 > self.slots()
    }

    /// Returns the slab's size and packing: the preferred one, or the fallback.
    pub(crate) fn shape(self, geometry: &Geometry) -> &SlabShape {
        geometry.shape_with(self.slots())
    }

    /// Returns the slot with this index, whatever its state.
    pub(crate) fn slot(self, geometry: &'a Geometry, index: usize) -> Option<SlotView<'a>> {
        if index >= self.slots().min(geometry.states) {
            return None;
        }
        // SAFETY: The index was just compared.
        let state = unsafe { self.state(geometry, index) };
        let slot = SlotView {
            object: self.first_object(geometry) + index * geometry.layout.stride,
            state,
            mark: None,
            layout: &geometry.layout,
        };
        Some(SlotView {
            mark: slot.current_mark(),
            ..slot
        })
    }

    /// Returns every slot, by rising address.
    pub(crate) fn each_slot(self, geometry: &'a Geometry) -> impl Iterator<Item = SlotView<'a>> {
        (0..self.slots()).filter_map(move |index| self.slot(geometry, index))
    }
}

/// A frozen slab: only whoever has this token takes slots from it.
///
/// # Invariants
///
/// The slab is on no list, and its word says `Frozen`.
#[must_use]
pub(crate) struct Slab(pub(super) Page);

impl Slab {
    /// Makes `block` a frozen slab of the node cache with this index. Its free list is empty, so
    /// the caller has all of its slots. Needs `may_lock`.
    ///
    /// Gives the block back if there is no memory for a header.
    pub(super) fn new(
        block: Block,
        geometry: &Geometry,
        node_cache: usize,
        colour: usize,
        gfp: Gfp,
    ) -> Option<Self> {
        let shapes = [&geometry.preferred, &geometry.fallback];
        let shape = shapes
            .into_iter()
            .find(|shape| shape.order == block.page().order())?;
        let start = block.page().address();
        let header = match shape.outside {
            Some(size) => Headers::outside(size)?
                .zalloc(gfp.effort(), block.page().node())?
                .as_ptr(),
            None => {
                block.bytes().part(0..shape.header).fill(0);
                start as *mut u8
            }
        };
        let first = start + shape.first_slot(colour) + geometry.layout.lead;
        let page = block.into_page();
        // SAFETY: The block is ours, and the header is aligned, zeroed, and large enough for the
        // geometry's states.
        unsafe {
            header.cast::<Header>().write(Header {
                word: SlabWord::new(),
                node_cache: node_cache as u16,
                slots: shape.packing.slots as u16,
                states: [],
            });
            page.set(Word::Private, header as usize + size_of::<Header>());
            page.set(
                Word::Tag,
                first.wrapping_add(geometry.key(Some(node_cache)).0),
            );
        }
        Some(Self(page))
    }

    /// Returns a view through which the slab can be read.
    #[inline(always)]
    pub(crate) fn view(&self) -> SlabView<'_> {
        // SAFETY: Only whoever has the token gives the slab back.
        unsafe { SlabView::new(self.0) }
    }

    /// Lets go of a full slab without a lock. Fails if it has free slots.
    #[inline]
    pub(crate) fn unfreeze_full(self) -> Result<(), Self> {
        if self.view().header().word.unfreeze_full() {
            Ok(())
        } else {
            Err(self)
        }
    }

    /// Returns whether every slot is on the slab's free list.
    pub(crate) fn is_empty(&self) -> bool {
        self.view().free() == self.view().slots()
    }

    /// Frees an empty slab's header, and returns its pages. A slab that is not empty leaks. Needs
    /// `may_lock`.
    pub(crate) fn into_block(self, geometry: &Geometry) -> Option<Block> {
        // Taking the list orders this after the last pusher's accesses.
        if self.view().header().word.take().len != self.view().slots() {
            return None;
        }
        let outside = self
            .view()
            .shape(geometry)
            .outside
            .and_then(Headers::outside);
        let header = (self.view().states() - size_of::<Header>()) as *mut u8;
        // SAFETY: The page is from `Block::into_page`, and with every slot on its list nothing
        // refers to the slab or to its header any more.
        unsafe {
            let block = Block::from_page(self.0);
            if let Some(cache) = outside {
                cache.free(header);
            }
            Some(block)
        }
    }
}
