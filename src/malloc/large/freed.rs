// SPDX-License-Identifier: GPL-2.0

//! The addresses of the last blocks that went back to the page allocator. Any context.
//!
//! Such a block is no longer ours, so only this tells its second free from that of a wild pointer.

use crate::sys::page::Page;
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use kernel::page::PAGE_SHIFT;

/// A block's place follows from its address, so a free writes nothing that all CPUs share.
const PLACES: usize = 251;

/// The addresses are inverted, or a scan for leaks would take them for references.
static FREED: [AtomicUsize; PLACES] = [const { AtomicUsize::new(0) }; PLACES];

fn place_of(address: usize) -> Option<&'static AtomicUsize> {
    FREED.get((address >> PAGE_SHIFT) % PLACES)
}

/// Notes the free of the block at `address`.
pub(super) fn note(address: usize) {
    if let Some(place) = place_of(address) {
        place.store(!address, Relaxed);
    }
}

/// Whether a block at `address` was freed lately, and nobody else has its first page since.
pub(crate) fn has(address: usize) -> bool {
    place_of(address).is_some_and(|place| place.load(Relaxed) == !address)
        && Page::around(address).is_some_and(Page::is_free)
}
