// SPDX-License-Identifier: GPL-2.0

//! The word that holds a slab's free list: its head, its length, and where the slab is.
//!
//! Any CPU may push slots without a lock. Only whoever froze the slab takes any, and takes the
//! whole list at once, so no operation reads a link before its compare-and-swap, and ABA cannot
//! arise. A slab enters, leaves or changes a list only under its node cache's lock.
//!
//! The host's tests model-check this very file with loom.

use crate::policy::{fullness::Fullness, shape::MAX_SLOTS};
use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

#[cfg(not(loom))]
use core::sync::atomic::AtomicU32;
#[cfg(loom)]
use loom::sync::atomic::AtomicU32;

/// The index that ends a list.
pub(crate) const END: usize = MAX_SLOTS + 1;

const FIELD_BITS: u32 = END.count_ones();

/// Where a slab is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Place {
    /// The slab is on this list of its node cache.
    Listed(Fullness),
    /// The slab belongs to whoever has its token, which is usually a CPU.
    Frozen,
    /// The slab is full, and on no list. The first CPU to free into it freezes it or lists it.
    Unlisted,
}

impl Place {
    #[inline]
    fn to_bits(self) -> u32 {
        match self {
            Self::Listed(fullness) => fullness as u32,
            Self::Frozen => 6,
            Self::Unlisted => 7,
        }
    }

    #[inline]
    fn from_bits(bits: u32) -> Self {
        match bits {
            0 => Self::Listed(Fullness::Full),
            1 => Self::Listed(Fullness::NearlyFull),
            2 => Self::Listed(Fullness::OverHalf),
            3 => Self::Listed(Fullness::UnderHalf),
            4 => Self::Listed(Fullness::NearlyEmpty),
            5 => Self::Listed(Fullness::Empty),
            6 => Self::Frozen,
            _ => Self::Unlisted,
        }
    }
}

/// A linked list of free slots.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct List {
    pub(crate) head: usize,
    pub(crate) len: usize,
}

impl List {
    pub(crate) const EMPTY: Self = Self { head: END, len: 0 };
}

/// What the pusher of some slots is able to do with their slab.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Pusher {
    /// It can only push, and must leave the slab where it is.
    Passing,
    /// It can freeze an unlisted slab, and keep it on its CPU's partial list.
    Adopting,
    /// It can move the slab between lists, since it holds the node lock.
    Locking,
}

#[inline]
fn pack(list: List, place: Place) -> u32 {
    (place.to_bits() << (2 * FIELD_BITS)) | ((list.len as u32) << FIELD_BITS) | list.head as u32
}

#[inline]
fn unpack(word: u32) -> (List, Place) {
    let list = List {
        head: word as usize & END,
        len: (word >> FIELD_BITS) as usize & END,
    };
    (list, Place::from_bits(word >> (2 * FIELD_BITS)))
}

/// A slab's free list and its [`Place`], changed together by compare-and-swap.
#[repr(transparent)]
pub(crate) struct SlabWord(AtomicU32);

impl SlabWord {
    /// Makes the word of a new slab. The slab is frozen, and its maker has all of its slots.
    pub(crate) fn new() -> Self {
        Self(AtomicU32::new(pack(List::EMPTY, Place::Frozen)))
    }

    /// Returns how many slots are on the list. Others may push more at any moment.
    #[inline]
    pub(crate) fn len(&self) -> usize {
        unpack(self.0.load(Relaxed)).0.len
    }

    /// Puts `added` in front of the list of a slab with `slots` slots; `link_last` joins the two.
    ///
    /// Returns the slab's place before and after the push. If the push needs the node lock and
    /// `pusher` does not hold it, nothing is pushed and the result is `None`.
    ///
    /// After a push, another CPU may release the slab at once, unless the caller has frozen it or
    /// holds the lock.
    #[inline(always)]
    pub(crate) fn push(
        &self,
        added: List,
        slots: usize,
        pusher: Pusher,
        mut link_last: impl FnMut(usize),
    ) -> Option<(Place, Place)> {
        let mut word = self.0.load(Relaxed);
        loop {
            let (old, before) = unpack(word);
            let list = List {
                head: added.head,
                len: old.len + added.len,
            };
            let listed = Place::Listed(Fullness::of(list.len, slots));
            let after = match (before, pusher) {
                (Place::Frozen, _) => Place::Frozen,
                (_, Pusher::Locking) => listed,
                (Place::Unlisted, Pusher::Adopting) if list.len < slots => Place::Frozen,
                _ if before == listed => before,
                _ => return None,
            };
            link_last(old.head);
            // The release publishes the links and the objects. The acquire is for a pusher that
            // takes over an unlisted slab.
            match self
                .0
                .compare_exchange(word, pack(list, after), AcqRel, Relaxed)
            {
                Ok(_) => return Some((before, after)),
                Err(current) => word = current,
            }
        }
    }

    /// Takes the whole free list, and freezes the slab. The caller has frozen the slab already, or
    /// holds the node lock if it is listed.
    #[inline]
    pub(crate) fn take(&self) -> List {
        unpack(self.0.swap(pack(List::EMPTY, Place::Frozen), Acquire)).0
    }

    /// Freezes a listed slab, and leaves its free list in place. The caller holds the node lock.
    #[inline]
    pub(crate) fn freeze(&self) {
        self.change(|list| (list, Place::Frozen));
    }

    /// Puts back the unused rest of a list from [`Self::take`]. Returns false, and does nothing, if
    /// others have pushed slots since.
    #[inline]
    pub(crate) fn restore(&self, list: List) -> bool {
        self.replace_empty(pack(list, Place::Frozen))
    }

    /// Unfreezes a slab without the lock, if it is full.
    #[inline]
    pub(crate) fn unfreeze_full(&self) -> bool {
        self.replace_empty(pack(List::EMPTY, Place::Unlisted))
    }

    /// Unfreezes a slab under the lock, and returns where it belongs.
    #[inline]
    pub(crate) fn unfreeze(&self, slots: usize, list_full: bool) -> Place {
        self.change(|list| match Fullness::of(list.len, slots) {
            Fullness::Full if !list_full => (list, Place::Unlisted),
            fullness => (list, Place::Listed(fullness)),
        })
    }

    /// Counts `lost` slots as free in a frozen slab whose list is never to be followed again.
    pub(crate) fn write_off(&self, lost: usize) {
        self.change(|list| {
            (
                List {
                    len: list.len + lost,
                    ..list
                },
                Place::Frozen,
            )
        });
    }

    /// Stores `word` if the slab is frozen and its free list is empty. Returns whether it did.
    #[inline]
    fn replace_empty(&self, word: u32) -> bool {
        self.0
            .compare_exchange(pack(List::EMPTY, Place::Frozen), word, Release, Relaxed)
            .is_ok()
    }

    /// Replaces the list and the place with what `change` makes of the list, and returns the new
    /// place. `change` runs again if another CPU pushes meanwhile.
    #[inline]
    fn change(&self, change: impl Fn(List) -> (List, Place)) -> Place {
        let mut word = self.0.load(Relaxed);
        loop {
            let (list, place) = change(unpack(word).0);
            match self
                .0
                .compare_exchange(word, pack(list, place), AcqRel, Relaxed)
            {
                Ok(_) => return place,
                Err(current) => word = current,
            }
        }
    }
}
