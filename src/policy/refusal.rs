// SPDX-License-Identifier: GPL-2.0

//! The reasons for which a cache cannot be made.

/// What is wrong with a request for a cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Refusal {
    EmptyName,
    LongName,
    BadName,
    ZeroSize,
    TooLarge,
    BadAlignment,
    UnknownFlags,
    TwoZones,
    LargeUserSize,
    ReserveTooLarge,
}

impl Refusal {
    /// Returns the words for the log.
    pub(crate) fn cause(self) -> &'static str {
        match self {
            Self::EmptyName => "the name is empty",
            Self::LongName => "the name is too long (63 bytes at most)",
            Self::BadName => "the name has a slash or control character, or is not a file name",
            Self::ZeroSize => "the size is 0",
            Self::TooLarge => "the size is too large for the page allocator",
            Self::BadAlignment => "the alignment is not a power of two, or is too large",
            Self::UnknownFlags => "unknown flags",
            Self::TwoZones => "contradictory flags: both DMA and DMA32",
            Self::LargeUserSize => "usersize is larger than the object",
            Self::ReserveTooLarge => "the reserve exceeds the limit, or half of all memory",
        }
    }
}
