// SPDX-License-Identifier: GPL-2.0

//! The word that holds a slab's free list: its head, its length, and where the slab is.
//!
//! Any CPU may push slots without a lock. Only the slab's one holder takes any, and it takes the
//! whole list at once, so no operation reads a link before its compare-and-swap, and ABA cannot
//! arise. A slab enters, leaves or changes a shelf only under its pool's lock.
//!
//! The host's tests model-check this very file with loom.

use crate::policy::{shape::MAX_SLOTS, shelf::Shelf};
use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

#[cfg(not(loom))]
use core::sync::atomic::AtomicU32;
#[cfg(loom)]
use loom::sync::atomic::AtomicU32;

/// The index that ends a list.
pub(crate) const END: usize = MAX_SLOTS + 1;

const FIELD_BITS: u32 = END.count_ones();

/// Who answers for a slab.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Place {
    /// Its pool does, under the lock.
    Shelved(Shelf),
    /// The owner of its token does, usually a CPU.
    Held,
    /// Nobody: it is full and on no list. The first to free into it takes it on.
    Loose,
}

impl Place {
    #[inline]
    fn to_bits(self) -> u32 {
        match self {
            Self::Shelved(shelf) => shelf as u32,
            Self::Held => 6,
            Self::Loose => 7,
        }
    }

    #[inline]
    fn from_bits(bits: u32) -> Self {
        match bits {
            0 => Self::Shelved(Shelf::Full),
            1 => Self::Shelved(Shelf::NearlyFull),
            2 => Self::Shelved(Shelf::OverHalf),
            3 => Self::Shelved(Shelf::UnderHalf),
            4 => Self::Shelved(Shelf::NearlyEmpty),
            5 => Self::Shelved(Shelf::Empty),
            6 => Self::Held,
            _ => Self::Loose,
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
    /// Nothing.
    Passing,
    /// Hold it.
    Adopting,
    /// Move it between shelves, since it has the pool's lock.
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

/// See the module's documentation.
#[repr(transparent)]
pub(crate) struct SlabWord(AtomicU32);

impl SlabWord {
    /// The word of a new slab, which its maker holds together with all of its slots.
    pub(crate) fn new() -> Self {
        Self(AtomicU32::new(pack(List::EMPTY, Place::Held)))
    }

    /// How many slots are on the list. Others may push more at any moment.
    #[inline]
    pub(crate) fn len(&self) -> usize {
        unpack(self.0.load(Relaxed)).0.len
    }

    /// Puts `chain` in front of the list of a slab with `slots` slots; `link_last` joins the two.
    ///
    /// Returns the slab's place before and after, or nothing if this takes the lock. Unless that
    /// makes the slab the caller's, it may be gone by the time this returns.
    #[inline]
    pub(crate) fn push(
        &self,
        chain: List,
        slots: usize,
        pusher: Pusher,
        mut link_last: impl FnMut(usize),
    ) -> Option<(Place, Place)> {
        let mut word = self.0.load(Relaxed);
        loop {
            let (old, before) = unpack(word);
            let list = List {
                head: chain.head,
                len: old.len + chain.len,
            };
            let shelved = Place::Shelved(Shelf::of(list.len, slots));
            let after = match (before, pusher) {
                (Place::Held, _) => Place::Held,
                (_, Pusher::Locking) => shelved,
                (Place::Loose, Pusher::Adopting) if list.len < slots => Place::Held,
                _ if before == shelved => before,
                _ => return None,
            };
            link_last(old.head);
            // Releases the links and the objects; acquires the slab if it was loose.
            match self
                .0
                .compare_exchange(word, pack(list, after), AcqRel, Relaxed)
            {
                Ok(_) => return Some((before, after)),
                Err(current) => word = current,
            }
        }
    }

    /// Takes the whole list, and holds the slab. For its holder, or under the lock if it is shelved.
    #[inline]
    pub(crate) fn take(&self) -> List {
        unpack(self.0.swap(pack(List::EMPTY, Place::Held), Acquire)).0
    }

    /// Holds a shelved slab, and leaves its list. Needs the lock.
    #[inline]
    pub(crate) fn hold(&self) {
        self.change(|list| (list, Place::Held));
    }

    /// Puts back what the holder did not use, unless others have pushed since it took the list.
    #[inline]
    pub(crate) fn restore(&self, list: List) -> bool {
        self.replace_empty(pack(list, Place::Held))
    }

    /// Lets go of a held slab without the lock, if it is full.
    #[inline]
    pub(crate) fn loosen(&self) -> bool {
        self.replace_empty(pack(List::EMPTY, Place::Loose))
    }

    /// Lets go of a held slab under the lock, and says where it belongs.
    #[inline]
    pub(crate) fn shelve(&self, slots: usize, shelve_full: bool) -> Place {
        self.change(|list| match Shelf::of(list.len, slots) {
            Shelf::Full if !shelve_full => (list, Place::Loose),
            shelf => (list, Place::Shelved(shelf)),
        })
    }

    /// Counts `lost` slots as free in a held slab whose list is never to be followed again.
    pub(crate) fn write_off(&self, lost: usize) {
        self.change(|list| {
            (
                List {
                    len: list.len + lost,
                    ..list
                },
                Place::Held,
            )
        });
    }

    #[inline]
    fn replace_empty(&self, word: u32) -> bool {
        self.0
            .compare_exchange(pack(List::EMPTY, Place::Held), word, Release, Relaxed)
            .is_ok()
    }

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
