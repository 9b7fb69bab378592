// SPDX-License-Identifier: GPL-2.0

//! All that is fixed about the slabs of one cache.

use super::header::Headers;
use crate::{
    policy::{
        divisor::Divisor,
        layout::SlotLayout,
        link::{self, LinkCodec},
        shape::SlabShape,
        tag::{self, Origin},
    },
    sys::{
        context::{self, RandomKey},
        memory::Bytes,
        numa::Node,
        page,
        percpu::Cpu,
    },
};
use kernel::prelude::*;

/// The fields that the fast path reads come first.
#[repr(C)]
pub(crate) struct Geometry {
    pub(super) divisor: Divisor,
    /// The slots of the preferred shape. Every header has this many states.
    pub(super) states: usize,
    pub(super) codec: LinkCodec,
    pub(crate) layout: SlotLayout,
    pub(crate) id: u32,
    pub(crate) preferred: SlabShape,
    pub(crate) fallback: SlabShape,
    /// The order in which a new slab's slots are used. Each new slab starts somewhere in it.
    pub(super) permutation: KVec<u16>,
    /// Picks where.
    pub(super) start: RandomKey,
}

impl Geometry {
    /// Node caches beyond those of the nodes.
    pub(crate) const SPECIAL_NODE_CACHES: usize = 2;

    /// For the cache with this id, with a new secret and permutation. May sleep.
    pub(crate) fn new(id: u32, layout: SlotLayout) -> Result<Self> {
        let machine = page::machine();
        let preferred = SlabShape::preferred(&layout, &machine, Cpu::count()).ok_or(EINVAL)?;
        let mut permutation = KVec::from_elem(0, preferred.packing.slots, GFP_KERNEL)?;
        link::shuffle(&mut permutation, context::random_below);
        Ok(Self {
            divisor: Divisor::new(layout.stride),
            states: preferred.packing.slots,
            codec: LinkCodec {
                secret: context::random(),
            },
            layout,
            id,
            preferred,
            fallback: preferred.fallback(&layout, &machine),
            permutation,
            start: RandomKey::new(),
        })
    }

    /// How many node caches each cache has.
    pub(crate) fn node_caches() -> usize {
        Node::count() + Self::SPECIAL_NODE_CACHES
    }

    /// The key to the tags of one node cache, or of none.
    #[inline]
    pub(crate) fn key(&self, node_cache: Option<usize>) -> Key {
        let secret = Headers::secret();
        Key(node_cache.map_or(tag::unmatched_key(secret), |node_cache| {
            Origin {
                id: self.id,
                node_cache,
            }
            .key(secret)
        }))
    }

    /// The shape of a slab that has this many slots.
    #[inline]
    pub(super) fn shape_with(&self, slots: usize) -> &SlabShape {
        if slots == self.states {
            &self.preferred
        } else {
            &self.fallback
        }
    }

    /// The bytes that this takes outside the cache's own structure.
    pub(crate) fn bookkeeping_bytes(&self) -> usize {
        size_of_val(self.permutation.as_slice())
    }

    /// The link in a free slot.
    ///
    /// # Safety
    ///
    /// `object` is that of a free slot of this geometry, and the caller owns it.
    #[inline(always)]
    pub(super) unsafe fn link_of(&self, object: usize) -> Link<'_> {
        Link {
            // SAFETY: The link lies in the slot, which is the caller's.
            bytes: unsafe { Bytes::new(object + self.layout.link, 8) },
            codec: self.codec,
        }
    }
}

/// What must be added to an address to compare it with a tag; see `policy::tag`.
#[derive(Clone, Copy)]
pub(crate) struct Key(pub(super) usize);

/// The link in a free slot.
pub(super) struct Link<'a> {
    pub(super) bytes: Bytes<'a>,
    codec: LinkCodec,
}

impl Link<'_> {
    /// Links to the slot with index `next`.
    #[inline(always)]
    pub(super) fn set(&self, next: usize) {
        self.bytes
            .set_words([self.codec.encode(next, self.bytes.address())]);
    }

    /// Any number at all, if the link is damaged.
    #[inline(always)]
    pub(super) fn get(&self) -> usize {
        let [word] = self.bytes.words();
        self.codec.decode(word, self.bytes.address())
    }

    /// Keeps the secret from the object's next user, and an object that was zeroed at free zero.
    #[inline(always)]
    pub(super) fn wipe(&self) {
        self.bytes.set_words([0]);
    }
}
