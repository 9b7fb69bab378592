// SPDX-License-Identifier: GPL-2.0

//! The time of an allocation in 13 bits: the seconds since counting began, as a floating-point
//! number. It is exact for the first 512 seconds, and to one part in 256 after that.

/// The bits that a [`Birth`] takes.
pub(crate) const BITS: u32 = 13;

const MANTISSA_BITS: u32 = 8;

/// When an object was allocated. A later time is never a smaller value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Birth(u32);

impl Birth {
    /// Rounds `seconds` down.
    pub(crate) fn at(seconds: u32) -> Self {
        let exponent = (u32::BITS - seconds.leading_zeros()).saturating_sub(MANTISSA_BITS + 1);
        Self((exponent << MANTISSA_BITS) + (seconds >> exponent))
    }

    /// The seconds since counting began.
    pub(crate) fn seconds(self) -> u64 {
        let exponent = (self.0 >> MANTISSA_BITS).saturating_sub(1);
        u64::from(self.0 - (exponent << MANTISSA_BITS)) << exponent
    }

    /// Its [`BITS`] bits.
    pub(crate) fn bits(self) -> u32 {
        self.0
    }

    /// Reads the lowest [`BITS`] bits.
    pub(crate) fn from_bits(bits: u32) -> Self {
        Self(bits % (1 << BITS))
    }
}
