// SPDX-License-Identifier: GPL-2.0

//! The heads of socket buffers, which keep their data in use only if something points to them.
//!
//! A head often comes from a CPU's stock, and so is not among the suspects even if its data is.
//! The first pass of a scan *doubts* each head in which it meets a pointer to a suspect. May sleep.

use crate::sys::{holders, ram::Reader, slub_layout::SlubLayout};
use core::ops::Range;
use kernel::{prelude::*, rbtree::RBTree};

/// The heads to which the scan has found no pointer yet.
pub(super) struct Heads {
    cache: usize,
    slub: SlubLayout,
    /// The length of each, by the inverse of its address.
    doubted: RBTree<usize, usize>,
    is_first_pass: bool,
}

impl Heads {
    pub(super) fn new(slub: SlubLayout) -> Self {
        Self {
            cache: holders::facts().head_cache,
            slub,
            doubted: RBTree::new(),
            is_first_pass: true,
        }
    }

    /// Says whether that was the first pass, and has left some head to the next one.
    pub(super) fn end_pass(&mut self) -> bool {
        core::mem::take(&mut self.is_first_pass) && !self.doubted.is_empty()
    }

    /// The addresses of each doubted head.
    pub(super) fn doubted(&self) -> impl Iterator<Item = Range<usize>> + '_ {
        (self.doubted.iter()).map(|(&inverse, &len)| !inverse..!inverse + len)
    }

    fn around(&self, address: usize, reader: &Reader) -> Option<Range<usize>> {
        let is_head = SlubLayout::cache_of(address) == Some(self.cache);
        is_head.then(|| self.slub.object_around(address, reader))?
    }

    /// The doubted head that `address` lies in, once the first pass is over.
    pub(super) fn doubted_around(&self, address: usize, reader: &Reader) -> Option<Range<usize>> {
        let may_be = !self.is_first_pass && !self.doubted.is_empty();
        let head = may_be.then(|| self.around(address, reader))??;
        self.doubted.get(&!head.start).map(|_| head)
    }

    /// Whether `at` lies in a head that is doubted, or is from now on.
    pub(super) fn doubts(&mut self, at: usize, reader: &Reader) -> bool {
        self.around(at, reader).is_some_and(|head| {
            self.doubted.get(&!head.start).is_some()
                || (self.is_first_pass
                    && (self.doubted)
                        .try_create_and_insert(!head.start, head.end - head.start, GFP_KERNEL)
                        .is_ok())
        })
    }

    /// Something points to this head.
    pub(super) fn clear(&mut self, head: &Range<usize>) {
        self.doubted.remove(&!head.start);
    }
}
