// SPDX-License-Identifier: GPL-2.0

//! For how long a CPU sifts its magazine.
//!
//! A client that replaces its objects a few at a time gets the same slots back, so sparse slabs
//! never empty. A CPU that *sifts* looks at each slot before it hands it out, and sends those of
//! sparse slabs home. That takes the slow path, so it goes on only while it finds such slots.

/// So few allocations are no sign of growth, though they use up several refills of large objects.
const LONGEST_REPLACEMENT: u16 = 64;

/// What has happened since a slot of a sparse slab was last found.
#[derive(Debug, Default)]
pub(crate) struct Sieve<const PAGE_SIZE: usize> {
    allocations: u16,
    refills: u8,
}

impl<const PAGE_SIZE: usize> Sieve<PAGE_SIZE> {
    /// Sifting ends after this many allocations that found nothing. With larger pages, each object
    /// that it misses pins more.
    pub(crate) const PATIENCE: usize = PAGE_SIZE / 4;

    /// Notes an allocation that `found` such a slot or not, and says whether to go on.
    pub(crate) fn goes_on(&mut self, found: bool, needs_refill: bool) -> bool {
        if found {
            *self = Self::default();
        }
        self.allocations += 1;
        self.refills += u8::from(needs_refill);
        // A whole refill was used up, so the client is growing, and not replacing.
        let grows = self.refills > 1 && self.allocations > LONGEST_REPLACEMENT;
        let ends = grows || usize::from(self.allocations) > Self::PATIENCE;
        if ends {
            *self = Self::default();
        }
        !ends
    }
}
