// SPDX-License-Identifier: GPL-2.0

//! Frees that are finished later: after a grace period, or in a context that may lock.
//!
//! A waiting object is known only by the address of some word in it. Its state says `Deferred`, so
//! a second free is caught, and an address that a client has damaged is not acted on.

use super::{header::Headers, large::Large, locate::Found, Misuse, Pointer, Slot, State, Tagged};
use crate::sys::{
    memory::Bytes,
    page::{Block, Word},
    rcu,
};
use core::sync::atomic::{AtomicUsize, Ordering::*};

/// Finishes deferred frees.
pub(crate) trait Finish {
    /// `inside` is an address in the object. Runs in a worker or in softirq context.
    fn finish(inside: Pointer);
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
        let layout = self.slot.layout;
        Ok(Deferred {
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

impl Deferred<'_> {
    /// Finishes the free after a grace period, through the `rcu_head` at `offset`. Not from NMI.
    ///
    /// Returns false, and leaks the object, if there can be no `rcu_head` there.
    pub(crate) fn after_grace_period<F: Finish>(self, offset: usize) -> bool {
        extern "C" fn callback<F: Finish>(head: *mut rcu::Head) {
            // SAFETY: The head lies in an object that `defer` made ours.
            F::finish(unsafe { Pointer::new(head as usize) })
        }
        let head = self
            .object
            .part(offset..offset.saturating_add(rcu::HEAD_BYTES));
        let fits = head.len() == rcu::HEAD_BYTES && offset % align_of::<usize>() == 0;
        if fits {
            // SAFETY: The client set these bytes aside, and unloading calls `rcu::barrier`.
            unsafe { rcu::call(head.address(), callback::<F>) };
        }
        fits
    }
}

/// Objects that were freed where no lock could be taken, in a lock-free stack.
pub(crate) struct DeferredFrees(AtomicUsize);

impl DeferredFrees {
    /// An empty stack.
    pub(crate) const fn new() -> Self {
        Self(AtomicUsize::new(0))
    }

    /// Adds an object. Any context.
    #[allow(deprecated, reason = "rustc 1.85 has no `try_update`")]
    pub(crate) fn push(&self, deferred: Deferred<'_>) {
        let link = deferred.link;
        let _ = self.0.fetch_update(Release, Relaxed, |next| {
            link.set_words([(next ^ Headers::secret()) as u64]);
            Some(link.address())
        });
    }

    /// Finishes every free. Returns false if a damaged link made the rest leak.
    pub(crate) fn empty<F: Finish>(&self) -> bool {
        let mut next = self.0.swap(0, Acquire);
        while next != 0 {
            if Tagged::around(next).is_none() || next % align_of::<usize>() != 0 {
                return false;
            }
            // SAFETY: The word lies in our pages. Unless a client has forged an encoded link, it
            // is that of an object that `defer` made ours.
            let (link, inside) =
                unsafe { (Bytes::new(next, size_of::<usize>()), Pointer::new(next)) };
            let [word] = link.words();
            next = word as usize ^ Headers::secret();
            F::finish(inside);
        }
        true
    }
}
