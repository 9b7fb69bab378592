// SPDX-License-Identifier: GPL-2.0

//! What the ledger keeps for each live object, in 32 bits.

use crate::policy::birth::{self, Birth};
use core::num::NonZeroU32;

const SUSPECT: u32 = 1;
const BIRTH_SHIFT: u32 = 1;
const STACK_SHIFT: u32 = BIRTH_SHIFT + birth::BITS;

/// The numbers of stacks lie below this.
pub(super) const STACK_NUMBERS: u32 = 1 << (u32::BITS - STACK_SHIFT);

/// The number of an object's stack, its time of allocation, and whether a scan suspects it of being lost.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Entry(NonZeroU32);

impl Entry {
    /// The entry for a new object. No stack has the number 0.
    #[inline(always)]
    pub(super) fn new(stack: u32, birth: Birth) -> Option<Self> {
        Self::from_bits(stack << STACK_SHIFT | birth.bits() << BIRTH_SHIFT)
    }

    /// Reads a stored entry. 0 stands for none.
    #[inline(always)]
    pub(super) fn from_bits(bits: u32) -> Option<Self> {
        NonZeroU32::new(bits).map(Self)
    }

    /// What to store.
    #[inline(always)]
    pub(super) fn bits(self) -> u32 {
        self.0.get()
    }

    /// The number of its stack.
    #[inline(always)]
    pub(super) fn stack(self) -> u32 {
        self.bits() >> STACK_SHIFT
    }

    /// When it was allocated.
    pub(super) fn birth(self) -> Birth {
        Birth::from_bits(self.bits() >> BIRTH_SHIFT)
    }

    /// Whether the last scan found no pointer to it, or the running one has found none yet.
    pub(super) fn is_suspect(self) -> bool {
        self.bits() & SUSPECT != 0
    }

    /// The same entry, suspected or cleared.
    pub(super) fn suspected(self, is_suspect: bool) -> Self {
        Self::from_bits(self.bits() & !SUSPECT | u32::from(is_suspect)).unwrap_or(self)
    }
}
