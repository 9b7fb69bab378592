// SPDX-License-Identifier: GPL-2.0

//! Decides for how long a CPU sifts its magazine.
//!
//! A client that replaces its objects a few at a time gets the same slots back, so sparse slabs
//! never empty. A CPU that *sifts* looks at each slot before it hands it out, and returns those of
//! sparse slabs to their slabs. That takes the slow path, so it goes on only while it finds such
//! slots.

/// Up to this many allocations in a row still count as replacing objects, and not as growth. With
/// large objects, even so few can use up several refills.
const LONGEST_REPLACEMENT: u16 = 64;

/// Counts the allocations and refills since a slot of a sparse slab was last found.
#[derive(Debug, Default)]
pub(crate) struct Sieve<const PAGE_SIZE: usize> {
    allocations: u16,
    refills: u8,
}

impl<const PAGE_SIZE: usize> Sieve<PAGE_SIZE> {
    /// Sifting ends after this many allocations that found no slot of a sparse slab. It is higher
    /// with larger pages, where each slot that is missed keeps more memory in use.
    pub(crate) const PATIENCE: usize = PAGE_SIZE / 4;

    /// Notes an allocation that `found` such a slot or not, and returns whether to go on.
    pub(crate) fn goes_on(&mut self, found: bool, needs_refill: bool) -> bool {
        if found {
            *self = Self::default();
        }
        self.allocations += 1;
        self.refills += u8::from(needs_refill);
        // A client that has used up a whole refill is growing, not replacing objects, so sifting
        // would not help.
        let grows = self.refills > 1 && self.allocations > LONGEST_REPLACEMENT;
        let ends = grows || usize::from(self.allocations) > Self::PATIENCE;
        if ends {
            *self = Self::default();
        }
        !ends
    }
}
