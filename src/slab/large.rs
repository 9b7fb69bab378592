// SPDX-License-Identifier: GPL-2.0

//! Allocations that are too large for a size class, and are a block of pages each.

use super::{header::Headers, Misuse, Object, Pointer, State, Tagged};
use crate::{
    policy::tag::{Owner, LARGE_ID},
    sys::{
        memory::Bytes,
        page::{Block, Page, Word},
    },
};

/// A large allocation that a client has passed in. Its page's private word is its [`State`].
pub(crate) struct Large {
    pub(super) page: Page,
    /// From its start to the client's pointer.
    pub(crate) offset: usize,
}

impl Large {
    /// Makes `block` a live allocation.
    pub(crate) fn hand_out(block: Block) -> Option<Object> {
        let page = block.into_page();
        let key = Owner {
            id: LARGE_ID,
            pool: 0,
        }
        .key(Headers::secret());
        // SAFETY: The block is ours, and nobody else knows of the memory yet.
        unsafe {
            page.set(Word::Private, State::Live as usize);
            page.set(Word::Tag, page.address().wrapping_add(key));
            Pointer::new(page.address()).into_object()
        }
    }

    /// The large allocation that `pointer` lies in, if any. Any context.
    pub(crate) fn find(pointer: Pointer) -> Result<Self, Pointer> {
        match Tagged::around(pointer.address()).filter(|it| it.owner.id == LARGE_ID) {
            Some(Tagged { page, .. }) => Ok(Self {
                page,
                offset: pointer.address() - page.address(),
            }),
            None => Err(pointer),
        }
    }

    pub(crate) fn page(&self) -> Page {
        self.page
    }

    pub(crate) fn bytes(&self) -> Bytes<'_> {
        // SAFETY: By the contract of `Pointer`, the block is not given back meanwhile.
        unsafe { Bytes::new(self.page.address(), self.page.bytes()) }
    }

    pub(super) fn is(&self, state: State) -> bool {
        self.page.get(Word::Private) == state as usize
    }

    /// Whether the pointer is the start of a live allocation.
    pub(crate) fn check(&self) -> Result<(), Misuse> {
        match (self.offset, self.is(State::Live)) {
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
