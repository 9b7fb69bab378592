// SPDX-License-Identifier: GPL-2.0

//! How a node cache sorts its slabs by fullness.

/// One of a node cache's lists of slabs, from the fullest to the emptiest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Fullness {
    /// Only a debugged cache, which must be able to find every slab, lists its full ones.
    Full,
    NearlyFull,
    OverHalf,
    UnderHalf,
    NearlyEmpty,
    Empty,
}

impl Fullness {
    /// The number of lists.
    pub(crate) const COUNT: usize = 6;
    /// The lists of partly used slabs, fullest first.
    pub(crate) const PARTIAL: [Self; 4] = [
        Self::NearlyFull,
        Self::OverHalf,
        Self::UnderHalf,
        Self::NearlyEmpty,
    ];

    /// Returns the list for a slab that has `free` of its `slots` free.
    ///
    /// A slab of up to 8 slots is sorted by halves. By quarters, most frees would move it, under the
    /// lock. Larger ones need the quarters, for defragmentation to find the sparsest.
    #[inline]
    pub(crate) fn of(free: usize, slots: usize) -> Self {
        let by_quarters = slots > 8;
        if free == 0 {
            Self::Full
        } else if free >= slots {
            Self::Empty
        } else if free * 2 <= slots {
            if by_quarters && free * 4 <= slots {
                Self::NearlyFull
            } else {
                Self::OverHalf
            }
        } else if by_quarters && free * 4 > slots * 3 {
            Self::NearlyEmpty
        } else {
            Self::UnderHalf
        }
    }
}
