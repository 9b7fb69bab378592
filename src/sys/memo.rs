// SPDX-License-Identifier: GPL-2.0

//! A table that remembers the results of slow look-ups, without a lock. Any context, unless noted.

use super::context;
use core::{
    ptr,
    sync::atomic::{AtomicPtr, AtomicU64, Ordering::*},
};
use kernel::prelude::*;

const SET_BITS: u32 = 11;
const WAYS: usize = 8;

/// One key and its value. An unused way holds key 0 with value 0.
///
/// The two words are not written together. So the first is the key mixed with the second, and a
/// reader that gets halves of two entries finds a key that nobody asks for.
struct Way {
    mixed_key: AtomicU64,
    /// The value, in the upper half. There, a torn entry cannot turn one code address into another.
    value: AtomicU64,
}

type Sets = [[Way; WAYS]; 1 << SET_BITS];

/// A set-associative cache from keys, which are code addresses or hashes, to 32-bit values.
///
/// It takes no memory, and remembers nothing, until [`Self::prepare`].
///
/// # Invariants
///
/// The pointer is null, or owns a `KVBox`.
pub(super) struct Memo(AtomicPtr<Sets>);

impl Memo {
    /// Makes a table that has no memory yet.
    pub(super) const fn new() -> Self {
        Self(AtomicPtr::new(ptr::null_mut()))
    }

    /// Allocates the table, unless that has been done. May sleep.
    pub(super) fn prepare(&self) -> Result {
        if self.table().is_none() {
            let sets = KVBox::<Sets>::new_uninit(GFP_KERNEL | __GFP_ZERO)?;
            let sets = KVBox::into_raw(sets).cast();
            if (self
                .0
                .compare_exchange(ptr::null_mut(), sets, Release, Relaxed))
            .is_err()
            {
                // SAFETY: Another task was first, so nobody has seen this box.
                drop(unsafe { KVBox::from_raw(sets) });
            }
        }
        Ok(())
    }

    /// Frees the table. May sleep.
    ///
    /// # Safety
    ///
    /// No other call is under way.
    pub(super) unsafe fn free(&self) {
        let sets = self.0.swap(ptr::null_mut(), Acquire);
        if !sets.is_null() {
            // SAFETY: The pointer is that of a box, and nobody uses it any more.
            drop(unsafe { KVBox::from_raw(sets) });
        }
    }

    /// Returns the table, if it has been prepared.
    #[inline(always)]
    pub(super) fn table(&self) -> Option<Table<'_>> {
        // SAFETY: Zeros are valid atomics, and `free` is not called during another call.
        unsafe { self.0.load(Acquire).as_ref() }.map(Table)
    }

    /// Forgets every entry.
    pub(super) fn clear(&self) {
        for way in self.table().map_or(&[][..], |table| table.0.as_flattened()) {
            way.mixed_key.store(0, Relaxed);
            way.value.store(0, Relaxed);
        }
    }
}

/// A [`Memo`] that has its memory.
#[derive(Clone, Copy)]
pub(super) struct Table<'a>(&'a Sets);

impl<'a> Table<'a> {
    #[inline(always)]
    fn set(self, key: u64) -> &'a [Way] {
        let index = (key as u32).wrapping_mul(0x9e37_79b1) >> (u32::BITS - SET_BITS);
        self.0.get(index as usize).map_or(&[], |set| set)
    }

    /// Returns the value of `key`, if that is still remembered. Key 0 may give 0 unasked.
    #[inline(always)]
    pub(super) fn find(self, key: u64) -> Option<u32> {
        self.set(key).iter().find_map(|way| {
            // Pairs with the store in `add`, so that what the value stands for is seen too.
            let value = way.value.load(Acquire);
            (way.mixed_key.load(Relaxed) ^ value == key).then_some((value >> 32) as u32)
        })
    }

    /// Remembers a value in an unused way of its set, or else in one that the clock picks.
    pub(super) fn add(self, key: u64, value: u32) {
        let (set, value) = (self.set(key), u64::from(value) << 32);
        let unused = set.iter().find(|way| way.mixed_key.load(Relaxed) == 0);
        if let Some(way) = unused.or_else(|| set.get(context::now_ms() as usize % WAYS)) {
            way.value.store(value, Release);
            way.mixed_key.store(key ^ value, Relaxed);
        }
    }
}
