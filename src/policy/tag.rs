// SPDX-License-Identifier: GPL-2.0

//! The word in `struct page` that says whose a slab is and where its objects start.
//!
//! A tag is the address of the slab's first object plus a key, and each node cache of each cache has its
//! own key. So `address + key - tag` is a small multiple of the stride only for an object of that
//! very node cache: one test checks the cache, the node and the slot boundary.

/// Keys are 2^30 apart. That is more than twice the largest block of pages, so no offset within a
/// block can turn one key into another.
const SPAN_BITS: u32 = 30;
const NODE_CACHE_BITS: u32 = 11;

/// Node cache indices are below this.
pub(crate) const MAX_NODE_CACHES: usize = 1 << NODE_CACHE_BITS;

/// The id of allocations that come straight from the page allocator.
pub(crate) const LARGE_ID: u32 = (1 << 20) - 1;

/// The id of the pages of lone objects. Those of caches are lower.
pub(crate) const LONE_ID: u32 = LARGE_ID - 1;

/// The cache, by id, and the node cache, by index, that a slab belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Origin {
    pub(crate) id: u32,
    pub(crate) node_cache: usize,
}

impl Origin {
    /// Returns the key of this node cache. `secret` is random, so that what another user of a page
    /// keeps in that word matches no key, by accident or by design.
    #[inline]
    pub(crate) fn key(self, secret: usize) -> usize {
        let number = ((self.id as usize) << NODE_CACHE_BITS) | self.node_cache;
        // The key lies in the middle of its span, so that `of` gets the same number for an address
        // before or after the first object.
        secret.wrapping_add((number << SPAN_BITS) | (1 << (SPAN_BITS - 1)))
    }

    /// Decodes `tag`, given any address in the tagged block. For a page that is not ours, the
    /// result may be anything.
    #[inline]
    pub(crate) fn of(tag: usize, address: usize, secret: usize) -> Self {
        let number = tag.wrapping_sub(secret).wrapping_sub(address) >> SPAN_BITS;
        Self {
            id: id_of(tag, address, secret) as u32,
            node_cache: number % MAX_NODE_CACHES,
        }
    }
}

/// Returns the cache id that [`Origin::of`] would, in all its bits.
#[inline(always)]
pub(crate) fn id_of(tag: usize, address: usize, secret: usize) -> usize {
    tag.wrapping_sub(secret).wrapping_sub(address) >> (SPAN_BITS + NODE_CACHE_BITS)
}

/// Returns a key that matches no tag, for a CPU that must take no free on its fast path.
pub(crate) fn unmatched_key(secret: usize) -> usize {
    secret.wrapping_add(1 << 63)
}
