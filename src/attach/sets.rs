// SPDX-License-Identifier: GPL-2.0

//! The sets of addresses in which the scan looks up each word that it reads.

use super::{
    ranges::{Ranges, Span},
    shadow::GRANULE,
};
use crate::sys::{context, ram};
use core::ops::Range;
use kernel::{page::PAGE_SIZE, prelude::*};

/// A bit for each granule of RAM.
pub(super) struct Granules {
    start: usize,
    bits: KVVec<u64>,
}

impl Granules {
    /// Makes an empty set for the addresses of `ram`. May sleep.
    pub(super) fn new(ram: Range<usize>) -> Result<Self> {
        let words = ((ram.end - ram.start) / GRANULE).div_ceil(64);
        Ok(Self {
            start: ram.start,
            bits: KVVec::from_elem(0, words, GFP_KERNEL)?,
        })
    }

    /// Empties the set.
    pub(super) fn clear(&mut self) {
        self.bits.fill(0);
    }

    /// Inserts each granule that a range of the direct map touches.
    pub(super) fn insert(&mut self, start: usize, bytes: usize) {
        let first = start.wrapping_sub(self.start);
        for index in first / GRANULE..first.saturating_add(bytes).div_ceil(GRANULE) {
            if let Some(word) = self.bits.get_mut(index / 64) {
                *word |= 1 << (index % 64);
            }
        }
    }

    /// Inserts the pages that are mapped at some addresses of any of the kernel's maps. May sleep.
    pub(super) fn insert_mapped(&mut self, addresses: Range<usize>) {
        for index in addresses.start / PAGE_SIZE..addresses.end.div_ceil(PAGE_SIZE) {
            if let Some(page) = ram::direct_page_of(index * PAGE_SIZE) {
                self.insert(page, PAGE_SIZE);
            }
            context::cond_resched();
        }
    }

    /// Whether the granule of `address`, which may be any number, is in the set.
    #[inline(always)]
    pub(super) fn contains(&self, address: usize) -> bool {
        let index = address.wrapping_sub(self.start) / GRANULE;
        (self.bits.get(index / 64)).is_some_and(|word| word & 1 << (index % 64) != 0)
    }
}

/// The suspects of one [`Ranges`], by falling address.
#[derive(Default)]
pub(super) struct Spans {
    spans: KVVec<Span>,
    /// The inverse of the lowest address, and the distance from there to the highest.
    bounds: (usize, usize),
}

impl Spans {
    /// Copies the suspects of `ranges`. May sleep.
    pub(super) fn of(ranges: &Ranges) -> Result<Self> {
        let (mut spans, mut outcome) = (KVVec::new(), Ok(()));
        ranges.for_each(|span| {
            if span.entry.is_suspect() {
                outcome = outcome.and(spans.push(span, GFP_KERNEL));
            }
        });
        outcome?;
        let lowest = spans.last().map_or(0, Span::start);
        let extent = spans.first().map_or(0, |it| it.start() - lowest + it.len);
        let bounds = (!lowest, extent);
        Ok(Self { spans, bounds })
    }

    /// All that were suspects when the copy was made.
    pub(super) fn all(&self) -> &[Span] {
        &self.spans
    }

    /// The suspect in which `address` lies, which may be any number.
    #[inline(always)]
    pub(super) fn around(&mut self, address: usize) -> Option<&mut Span> {
        if address.wrapping_sub(!self.bounds.0) >= self.bounds.1 {
            return None;
        }
        let index = self.spans.partition_point(|span| span.start() > address);
        let span = self.spans.get_mut(index)?;
        (span.entry.is_suspect() && address.wrapping_sub(span.start()) < span.len).then_some(span)
    }
}
