// SPDX-License-Identifier: GPL-2.0

//! The flags of a cache; `include/rust_slab.h` says what each means.

use super::refusal::Refusal;
use core::ops::BitOr;

/// A set of cache flags.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Flags(u32);

impl Flags {
    pub(crate) const NONE: Self = Self(0);
    pub(crate) const HWCACHE_ALIGN: Self = Self(1 << 0);
    pub(crate) const CACHE_DMA: Self = Self(1 << 1);
    pub(crate) const CACHE_DMA32: Self = Self(1 << 2);
    pub(crate) const TYPESAFE_BY_RCU: Self = Self(1 << 3);
    pub(crate) const RECLAIM_ACCOUNT: Self = Self(1 << 4);
    pub(crate) const ACCOUNT: Self = Self(1 << 5);
    pub(crate) const NOLEAKTRACE: Self = Self(1 << 6);
    pub(crate) const CONSISTENCY_CHECKS: Self = Self(1 << 8);
    pub(crate) const RED_ZONE: Self = Self(1 << 9);
    pub(crate) const POISON: Self = Self(1 << 10);
    pub(crate) const STORE_USER: Self = Self(1 << 11);
    pub(crate) const TRACE: Self = Self(1 << 12);
    pub(crate) const FAILSLAB: Self = Self(1 << 13);
    pub(crate) const QUARANTINE: Self = Self(1 << 14);
    pub(crate) const GUARD_END: Self = Self(1 << 15);
    pub(crate) const GUARD_START: Self = Self(1 << 16);
    pub(crate) const PENDING_CHECKS: Self = Self(1 << 17);
    pub(crate) const SLEEP_CHECKS: Self = Self(1 << 18);

    /// The flags that ask for guard pages.
    pub(crate) const GUARDS: Self = Self(Self::GUARD_END.0 | Self::GUARD_START.0);

    /// The flags with which a freed large allocation waits in quarantine.
    pub(crate) const HOLD_BLOCKS: Self =
        Self(Self::RED_ZONE.0 | Self::POISON.0 | Self::QUARANTINE.0);

    /// The flags for which a large allocation needs a record.
    pub(crate) const OF_BLOCKS: Self =
        Self(Self::HOLD_BLOCKS.0 | Self::STORE_USER.0 | Self::PENDING_CHECKS.0);

    /// The debugging flags, which are all those from `CONSISTENCY_CHECKS` on.
    pub(crate) const DEBUG: Self = Self(0x7_ff00);
    const KNOWN: Self = Self(0x7f | Self::DEBUG.0);

    /// Checks the flags that a client gave.
    pub(crate) fn from_bits(bits: u32) -> Result<Self, Refusal> {
        let flags = Self(bits);
        if flags.without(Self::KNOWN) != Self::NONE {
            Err(Refusal::UnknownFlags)
        } else if flags.any(Self::CACHE_DMA) && flags.any(Self::CACHE_DMA32) {
            Err(Refusal::TwoZones)
        } else {
            Ok(flags)
        }
    }

    /// The value as C has it.
    // Compile-time assertions do not count as uses.
    #[allow(dead_code)]
    pub(crate) const fn bits(self) -> u32 {
        self.0
    }

    /// Returns whether one of these flags is set.
    pub(crate) fn any(self, of: Self) -> bool {
        self.0 & of.0 != 0
    }

    /// Adds what these flags imply. An object that cannot have guard pages gets the next best.
    pub(crate) fn completed(self) -> Self {
        match self.any(Self::GUARDS) {
            true => self | Self::RED_ZONE | Self::POISON | Self::STORE_USER,
            false => self,
        }
    }

    /// Returns these flags without those of `other`.
    pub(crate) fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}

impl BitOr for Flags {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}
