// SPDX-License-Identifier: GPL-2.0

//! Finds the `struct resource` that `release_region()` is about to free, if it is in one of our slabs.
//!
//! The kernel frees such a resource only if it lies in a slab of SLUB's, and would leak ours.

use crate::sys::resource::{self, Resource};

/// A walk without the lock may stray into freed memory, so it ends after this many resources.
const MOST_STEPS: usize = 1 << 20;

/// A walk that has strayed is repeated, since another task was changing the tree at that moment.
const MOST_WALKS: usize = 4;

/// The busy resource under `root` that has exactly this range, as the kernel would find it.
/// Any context.
pub(super) fn find(root: usize, start: usize, length: usize) -> Option<usize> {
    let end = start.wrapping_add(length).wrapping_sub(1);
    (0..MOST_WALKS).find_map(|_| walk(root, start, end))
}

fn walk(mut parent: usize, start: usize, end: usize) -> Option<usize> {
    let mut address = resource::read(parent)?.child;
    for _ in 0..MOST_STEPS {
        let here: Resource = resource::read(address).filter(|it| it.parent == parent)?;
        if here.start > start || here.end < end {
            address = here.sibling;
        } else if here.is_busy {
            return (here.start == start && here.end == end).then_some(address);
        } else {
            (parent, address) = (address, here.child);
        }
    }
    None
}
