// SPDX-License-Identifier: GPL-2.0

//! The depot is a node's stack of free slots. It grows by one array at a time. The caller holds the
//! node lock.

use crate::slab::{Magazine, Slot};
use core::mem;
use kernel::prelude::*;

/// Free slots that one CPU has left for another, or for its own next burst.
///
/// The arrays below `top` are full, and those above it are empty.
#[derive(Default)]
pub(super) struct Depot {
    arrays: KVec<Magazine>,
    top: usize,
    len: usize,
    capacity: usize,
}

impl Depot {
    /// Returns the number of slots that it holds.
    #[inline]
    pub(super) fn len(&self) -> usize {
        self.len
    }

    /// Returns how many slots fit in its arrays.
    #[inline]
    pub(super) fn capacity(&self) -> usize {
        self.capacity
    }

    /// Returns the size of its arrays, and of the list of them.
    pub(super) fn bookkeeping_bytes(&self) -> usize {
        self.capacity * size_of::<Slot>() + self.arrays.capacity() * size_of::<Magazine>()
    }

    /// Takes `array`, which is empty, unless there is no room to list it. The empty `list` replaces
    /// its own if it is longer, so that nothing is allocated under the lock.
    pub(super) fn add_array(&mut self, array: &mut Magazine, list: &mut KVec<Magazine>) {
        if list.capacity() > self.arrays.capacity() {
            for old in self.arrays.drain_all() {
                // The longer list has room.
                let _ = list.push_within_capacity(old);
            }
            mem::swap(&mut self.arrays, list);
        }
        if self.arrays.len() < self.arrays.capacity() {
            self.capacity += array.room();
            let _ = self.arrays.push_within_capacity(mem::take(array));
        }
    }

    /// Takes the last array away, with the slots in it.
    pub(super) fn remove_array(&mut self) -> Option<Magazine> {
        let array = self.arrays.pop()?;
        self.len -= array.len();
        self.capacity -= array.capacity();
        match self.arrays.len().checked_sub(1) {
            Some(last) => self.top = self.top.min(last),
            None => *self = Self::default(),
        }
        Some(array)
    }

    /// Takes up to `count` slots from `magazine`.
    #[inline]
    pub(super) fn take_from(&mut self, magazine: &mut Magazine, count: usize) {
        let goal = (self.len + count.min(magazine.len())).min(self.capacity);
        while let Some(array) = self.arrays.get_mut(self.top) {
            self.len += array.take_from(magazine, goal - self.len);
            if self.len == goal {
                break;
            }
            self.top += 1;
        }
    }

    /// Moves up to `count` slots to `magazine`, and returns how many.
    #[inline]
    pub(super) fn give_to(&mut self, magazine: &mut Magazine, count: usize) -> usize {
        let count = count.min(self.len).min(magazine.room());
        let goal = self.len - count;
        while let Some(array) = self.arrays.get_mut(self.top) {
            self.len -= magazine.take_from(array, self.len - goal);
            if self.len == goal {
                break;
            }
            self.top -= 1;
        }
        count
    }

    /// Takes the slot that was added last.
    pub(super) fn pop(&mut self) -> Option<Slot> {
        self.len = self.len.checked_sub(1)?;
        if self.arrays.get(self.top)?.len() == 0 {
            self.top -= 1;
        }
        self.arrays.get_mut(self.top)?.pop()
    }
}
