// SPDX-License-Identifier: GPL-2.0

//! Allocations that are too large for a size class, and are a block of pages each.

use super::{header::Headers, Mark, Misuse, Object, Pointer, State, Tagged};
use crate::{
    policy::tag::{Origin, LARGE_ID},
    sys::{
        memory::Bytes,
        page::{Block, Page, Word},
    },
};

/// Tags a block that is no slab with `id`.
///
/// # Safety
///
/// As for [`Page::set`].
pub(crate) unsafe fn tag_block(page: Page, id: u32) {
    let key = Origin { id, node_cache: 0 }.key(Headers::secret());
    // SAFETY: The requirement is the same.
    unsafe { page.set(Word::Tag, page.address().wrapping_add(key)) }
}

/// A large allocation that a client has passed in. Its page's private word is its [`State`] or
/// its [`Mark`].
pub(crate) struct Large {
    pub(super) page: Page,
    /// From its start to the client's pointer.
    pub(crate) offset: usize,
}

impl Large {
    /// Makes `block` a live allocation.
    pub(crate) fn hand_out(block: Block) -> Option<Object> {
        let page = block.into_page();
        // SAFETY: The block is ours, and nobody else knows of the memory yet.
        unsafe {
            page.set(Word::Private, State::Live as usize);
            page.set(Word::Prev, 0);
            tag_block(page, LARGE_ID);
            Pointer::new(page.address()).into_object()
        }
    }

    /// The large allocation that `pointer` lies in, if any. Any context.
    pub(crate) fn find(pointer: Pointer) -> Result<Self, Pointer> {
        match Tagged::around(pointer.address()).filter(|it| it.origin.id == LARGE_ID) {
            Some(Tagged { page, .. }) => Ok(Self {
                page,
                offset: pointer.address() - page.address(),
            }),
            None => Err(pointer),
        }
    }

    /// Ends the look-up, and gives the pointer back.
    pub(crate) fn into_pointer(self) -> Pointer {
        Pointer(self.page.address() + self.offset)
    }

    /// The first page of the block.
    pub(crate) fn page(&self) -> Page {
        self.page
    }

    /// The whole block.
    pub(crate) fn bytes(&self) -> Bytes<'_> {
        // SAFETY: By the contract of `Pointer`, the block is not given back meanwhile.
        unsafe { Bytes::new(self.page.address(), self.page.bytes()) }
    }

    /// Whether the allocation is in this state.
    pub(super) fn is(&self, state: State) -> bool {
        self.page.get(Word::Private) == state as usize
    }

    /// Gives a mark to a new allocation, with a word that says whose mark it is.
    pub(crate) fn set_mark(&self, mark: Mark, marked_by: usize) {
        // SAFETY: By the contract of `Pointer` the allocation is the caller's. It is on no list.
        unsafe {
            self.page.set(Word::Prev, marked_by);
            self.page.set(Word::Private, mark.value().into());
        }
    }

    /// The mark, if the allocation is live and has one.
    pub(crate) fn mark(&self) -> Option<Mark> {
        Mark::of(self.page.get(Word::Private).try_into().ok()?)
    }

    /// The word that came with the mark, or 0. It stays while the free is deferred.
    pub(crate) fn marked_by(&self) -> usize {
        self.page.get(Word::Prev)
    }

    /// Whether the pointer is the start of a live allocation.
    pub(crate) fn check(&self) -> Result<(), Misuse> {
        match (self.offset, self.is(State::Live) || self.mark().is_some()) {
            (0, true) => Ok(()),
            (0, false) => Err(Misuse::DoubleFree),
            _ => Err(Misuse::Interior),
        }
    }

    /// Ends the allocation's life.
    pub(crate) fn take(self) -> Result<Block, Misuse> {
        self.check()?;
        // SAFETY: It is live, so by the contract of `Pointer` it is the caller's to free.
        Ok(unsafe { Block::from_page(self.page) })
    }
}
