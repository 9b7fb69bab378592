// SPDX-License-Identifier: GPL-2.0

//! Freed objects that wait before they are reused, so that a use after free finds poison.

use crate::{slab::Slot, sys::checkers};
use kernel::prelude::*;

/// The most objects, and the most bytes, that wait.
const MOST: (usize, usize) = (1024, 4 << 20);

/// First in, first out.
pub(super) struct Quarantine {
    ring: KVec<Option<Slot>>,
    oldest: usize,
    len: usize,
    limit: usize,
}

impl Quarantine {
    pub(super) fn none() -> Self {
        Self {
            ring: KVec::new(),
            oldest: 0,
            len: 0,
            limit: 0,
        }
    }

    /// May sleep.
    pub(super) fn new(stride: usize) -> Result<Self> {
        let room = MOST.1.checked_div(stride).unwrap_or(0).clamp(1, MOST.0);
        let mut ring = KVec::with_capacity(room, GFP_KERNEL)?;
        while ring.push_within_capacity(None).is_ok() {}
        checkers::disregard_contents(ring.as_ptr() as usize);
        Ok(Self {
            ring,
            oldest: 0,
            len: 0,
            limit: room.div_ceil(4),
        })
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(super) fn limit(&self) -> usize {
        self.limit
    }

    pub(super) fn set_limit(&mut self, limit: usize) -> Result {
        (limit <= self.ring.len())
            .then(|| self.limit = limit)
            .ok_or(EINVAL)
    }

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

    pub(super) fn pop(&mut self) -> Option<Slot> {
        let slot = self.place(0)?.take()?;
        self.oldest += 1;
        self.len -= 1;
        Some(slot)
    }
}
