// SPDX-License-Identifier: GPL-2.0

//! The kinds of node cache, and their order in a cache's array.

use crate::sys::numa::Node;

/// Whom a node cache serves. Each memory node has one, and two more belong to no node.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    /// Serves ordinary allocations from this memory node.
    Node(Node),
    /// Serves allocations that cannot sleep, when all else has failed.
    Reserve,
    /// Holds the slabs that were made of the page allocator's emergency pages, and serves only
    /// callers that are entitled to those.
    Emergency,
}

impl Role {
    /// Returns every role, by rising index.
    pub(crate) fn all() -> impl Iterator<Item = Self> {
        let special = [Self::Reserve, Self::Emergency];
        Iterator::chain(Node::all().map(Self::Node), special)
    }

    /// Returns the index by which a slab names the node cache with this role.
    #[inline]
    pub(crate) fn index(self) -> usize {
        match self {
            Self::Node(node) => node.index(),
            Self::Reserve => Node::count(),
            Self::Emergency => Node::count() + 1,
        }
    }
}
