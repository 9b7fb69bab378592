// SPDX-License-Identifier: GPL-2.0

//! Freed objects that wait before they are reused, so that a use after free finds poison.

use crate::{slab::Slot, sys::checkers};
use kernel::prelude::*;

/// The most objects that may wait.
const MAX_OBJECTS: usize = 1024;

/// The most bytes of objects that may wait.
const MAX_BYTES: usize = 4 << 20;

/// A queue of freed objects, in a ring buffer.
pub(super) struct Quarantine {
    ring: KVec<Option<Slot>>,
    oldest: usize,
    len: usize,
    limit: usize,
}

impl Quarantine {
    /// Makes a quarantine with no room, for a cache without the option Q.
    pub(super) fn none() -> Self {
        Self {
            ring: KVec::new(),
            oldest: 0,
            len: 0,
            limit: 0,
        }
    }

    /// Makes a quarantine for slots of `stride` bytes. Its limit starts at a quarter of its
    /// capacity. May sleep.
    pub(super) fn new(stride: usize) -> Result<Self> {
        let room = MAX_BYTES
            .checked_div(stride)
            .unwrap_or(0)
            .clamp(1, MAX_OBJECTS);
        let mut ring = KVec::with_capacity(room, GFP_KERNEL)?;
        for _ in 0..ring.capacity() {
            ring.push(None, GFP_KERNEL)?;
        }
        checkers::disregard_contents(ring.as_ptr() as usize);
        Ok(Self {
            ring,
            oldest: 0,
            len: 0,
            limit: room.div_ceil(4),
        })
    }

    /// Returns the number of objects that wait.
    pub(super) fn len(&self) -> usize {
        self.len
    }

    /// Returns the most that the limit may be.
    pub(super) fn capacity(&self) -> usize {
        self.ring.len()
    }

    /// Returns how many objects wait before the oldest is reused.
    pub(super) fn limit(&self) -> usize {
        self.limit
    }

    /// Sets the limit, or fails with `EINVAL` if it is above the capacity. Objects beyond the new
    /// limit stay until they are popped.
    pub(super) fn set_limit(&mut self, limit: usize) -> Result {
        if limit > self.capacity() {
            return Err(EINVAL);
        }
        self.limit = limit;
        Ok(())
    }

    /// Returns the place in the ring that is this far after the oldest object.
    fn place(&mut self, after_oldest: usize) -> Option<&mut Option<Slot>> {
        let index = (self.oldest + after_oldest).checked_rem(self.ring.len())?;
        self.ring.get_mut(index)
    }

    /// Takes `slot` in, and gives back the one that has waited long enough, if any.
    pub(super) fn exchange(&mut self, slot: Slot) -> Option<Slot> {
        if self.limit == 0 {
            return Some(slot);
        }
        let released = if self.len >= self.limit {
            self.pop()
        } else {
            None
        };
        *self.place(self.len)? = Some(slot);
        self.len += 1;
        released
    }

    /// Takes out the oldest object.
    pub(super) fn pop(&mut self) -> Option<Slot> {
        let slot = self.place(0)?.take()?;
        self.oldest += 1;
        self.len -= 1;
        Some(slot)
    }
}
