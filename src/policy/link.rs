// SPDX-License-Identifier: GPL-2.0

//! The encoding of the links that thread a slab's free list through its objects.

use super::divisor::inverse;
use core::cell::Cell;

/// Any odd number with well-mixed bits. It turns a change of one bit into an impossible value.
const SPREAD: u64 = 0xd6e8_feb8_6659_fd93;
const GATHER: u64 = inverse(SPREAD);

/// Binds a link to a cache's secret and to its own address.
#[derive(Clone, Copy)]
pub(crate) struct LinkCodec {
    pub(crate) secret: u64,
}

impl LinkCodec {
    /// The word to store at `address` for a link to slot `next`.
    #[inline]
    pub(crate) fn encode(self, next: usize, address: usize) -> u64 {
        (next as u64).wrapping_mul(SPREAD) ^ self.mask(address)
    }

    /// The slot that the `word` at `address` links to.
    #[inline]
    pub(crate) fn decode(self, word: u64, address: usize) -> usize {
        (word ^ self.mask(address)).wrapping_mul(GATHER) as usize
    }

    #[inline]
    fn mask(self, address: usize) -> u64 {
        self.secret ^ address as u64
    }
}

/// Fills `order` with a permutation of its indices. `below(n)` is random in `0..n`.
pub(crate) fn shuffle(order: &mut [u16], mut below: impl FnMut(usize) -> usize) {
    let order = Cell::from_mut(order).as_slice_of_cells();
    for (index, entry) in order.iter().enumerate() {
        entry.set(index as u16);
        if let Some(earlier) = order.get(below(index + 1)) {
            entry.set(earlier.replace(entry.get()));
        }
    }
}
