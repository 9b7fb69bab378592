// SPDX-License-Identifier: GPL-2.0

//! Frees that are finished later: after a grace period, or in a context that may lock.
//!
//! A waiting object is known only by the address of some word in it. Its state says `Deferred`, so
//! a second free is caught, and an address that a client has damaged is not acted on.

use super::{header::Headers, large::Large, locate::Found, Misuse, Pointer, Slot, State, Tagged};
use crate::{
    policy::layout::WORD,
    sys::{
        memory::Bytes,
        page::{Block, Word},
        rcu,
    },
};
use core::sync::atomic::{AtomicUsize, Ordering::*};

/// Finishes deferred frees.
pub(crate) trait Finish {
    /// Frees the object that `inside` lies in, and returns its size. Needs `context::may_lock`.
    fn finish(inside: Pointer) -> usize;
}

/// An object whose free is yet to be scheduled.
#[must_use]
pub(crate) struct Deferred<'a> {
    object: Bytes<'a>,
    link: Bytes<'a>,
}

impl Large {
    /// Marks the allocation as freed, for the caller to finish later. Any context.
    pub(crate) fn defer(self) -> Result<Deferred<'static>, Misuse> {
        self.check()?;
        // SAFETY: The block is the caller's to free, and stays ours until the free is finished.
        let object = unsafe {
            self.page.set(Word::Private, State::Deferred as usize);
            Bytes::new(self.page.address(), self.page.bytes())
        };
        Ok(Deferred {
            object,
            link: object,
        })
    }

    /// The block, if its free was deferred.
    pub(crate) fn take_deferred(self) -> Option<Block> {
        let is_deferred = self.is(State::Deferred);
        // SAFETY: `defer` made the block ours, and each `Deferred` is finished once.
        is_deferred.then(|| unsafe { Block::from_page(self.page) })
    }
}

impl<'a> Found<'a> {
    /// Marks the object as freed, for the caller to finish later. Any context.
    pub(crate) fn defer(&self) -> Result<Deferred<'a>, Misuse> {
        self.check()?;
        self.slot.state.set(State::Deferred);
        self.still_deferred().ok_or(Misuse::DoubleFree)
    }

    /// The object, for one who was to finish its free and puts that off again.
    pub(crate) fn still_deferred(&self) -> Option<Deferred<'a>> {
        let layout = self.slot.layout;
        self.slot.is(State::Deferred).then(|| Deferred {
            object: self.slot.at(0, layout.size),
            link: self.slot.at(layout.link, 8),
        })
    }

    /// The slot, if its free was deferred.
    pub(crate) fn take_deferred(&self) -> Option<Slot> {
        let is_deferred = self.slot.is(State::Deferred);
        // SAFETY: `defer` made the slot ours, and each `Deferred` is finished once.
        is_deferred.then(|| unsafe { Slot::new(self.slot.object, self.slot.state) })
    }
}

impl<'a> Deferred<'a> {
    /// For the object of `len` bytes at `address`.
    ///
    /// # Safety
    ///
    /// Its client has freed it, and it stays for `'a`, or until [`Finish::finish`] is given it.
    pub(crate) unsafe fn new(address: usize, len: usize) -> Self {
        // SAFETY: The memory is the allocator's now.
        let object = unsafe { Bytes::new(address, len) };
        Self {
            object,
            link: object,
        }
    }

    /// The object's memory.
    pub(crate) fn object(&self) -> Bytes<'a> {
        self.object
    }

    /// The size of the object.
    pub(crate) fn bytes(&self) -> usize {
        self.object.len()
    }

    /// The `length` bytes at `offset`, if they lie in the object and are aligned to a word.
    fn head(&self, offset: usize, length: usize) -> Option<Bytes<'a>> {
        let head = self.object.part(offset..offset.saturating_add(length));
        (head.len() == length && offset % WORD == 0).then_some(head)
    }

    /// Finishes the free after a grace period, through the `rcu_head` at `offset`. Not from NMI.
    ///
    /// Returns false, and leaks the object, if there can be no `rcu_head` there.
    pub(crate) fn after_grace_period<F: Finish>(self, offset: usize) -> bool {
        extern "C" fn callback<F: Finish>(head: *mut rcu::Head) {
            // SAFETY: The head lies in an object that `defer` made ours.
            F::finish(unsafe { Pointer::new(head as usize) });
        }
        let Some(head) = self.head(offset, rcu::HEAD_BYTES) else {
            return false;
        };
        // SAFETY: The client set these bytes aside, and unloading calls `rcu::barrier`.
        unsafe { rcu::call(head.address(), callback::<F>) };
        true
    }

    /// Makes [`DeferredFrees::push`] write only to the word at `offset`, because RCU readers may
    /// still read the rest. Fails if there is no such word.
    pub(crate) fn linked_at(self, offset: usize) -> Option<Self> {
        let link = self.head(offset, WORD)?;
        Some(Self { link, ..self })
    }

    /// What [`Finish::finish`] is to be given.
    pub(crate) fn into_pointer(self) -> Pointer {
        Pointer(self.object.address())
    }
}

/// A lock-free stack of deferred frees, which is linked through the objects.
pub(crate) struct DeferredFrees(AtomicUsize);

impl DeferredFrees {
    /// An empty stack.
    pub(crate) const fn new() -> Self {
        Self(AtomicUsize::new(0))
    }

    /// Adds an object, and says whether the stack was empty. Any context.
    #[allow(deprecated, reason = "rustc 1.85 has no `try_update`")]
    pub(crate) fn push(&self, deferred: Deferred<'_>) -> bool {
        let link = deferred.link;
        let first = self.0.fetch_update(Release, Relaxed, |next| {
            link.set_words([(next ^ Headers::secret()) as u64]);
            Some(link.address())
        });
        first == Ok(0)
    }

    /// Takes all objects off the stack.
    pub(crate) fn take(&self) -> TakenFrees {
        TakenFrees(self.0.swap(0, Acquire))
    }
}

/// The objects that were on a [`DeferredFrees`]. Each item is for [`Finish::finish`].
#[must_use]
pub(crate) struct TakenFrees(usize);

impl TakenFrees {
    /// Whether no object is left. After the last item, false means that a link was damaged, and
    /// that the objects behind it leak.
    pub(crate) fn is_empty(&self) -> bool {
        self.0 == 0
    }
}

impl Iterator for TakenFrees {
    type Item = Pointer;

    fn next(&mut self) -> Option<Pointer> {
        let address = self.0;
        if address == 0 || address % WORD != 0 || Tagged::around(address).is_none() {
            return None;
        }
        // SAFETY: The word lies in our pages. Unless a client has forged an encoded link, it is
        // that of an object that `defer` made ours.
        let [link] = unsafe { Bytes::new(address, WORD) }.words();
        self.0 = link as usize ^ Headers::secret();
        Some(Pointer(address))
    }
}
