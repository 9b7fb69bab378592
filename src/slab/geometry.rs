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
use core::hint::assert_unchecked;
use kernel::prelude::*;

/// The sizes, layout and secrets of one cache's slabs. The fields that the fast path reads come
/// first.
#[repr(C)]
pub(crate) struct Geometry {
    /// This divides an offset by the stride, to get a slot's index.
    pub(super) divisor: Divisor,
    /// The number of slots in a slab of the preferred shape. Every header has this many state
    /// bytes, even that of a smaller slab.
    pub(super) states: usize,
    pub(super) codec: LinkCodec,
    pub(crate) layout: SlotLayout,
    pub(crate) id: u32,
    pub(crate) preferred: SlabShape,
    pub(crate) fallback: SlabShape,
    /// The order in which a new slab's slots are used. Each new slab starts somewhere in it.
    pub(super) permutation: KVec<u16>,
    /// The key from which each new slab's starting point in `permutation` is drawn.
    pub(super) start: RandomKey,
}

impl Geometry {
    /// The number of node caches that belong to no node: the reserve and the emergency slabs.
    pub(crate) const SPECIAL_NODE_CACHES: usize = 2;

    /// Works out the geometry of the cache with this id, and draws its secrets. May sleep.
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

    /// Returns how many node caches each cache has.
    pub(crate) fn node_caches() -> usize {
        Node::count() + Self::SPECIAL_NODE_CACHES
    }

    /// Returns the key that fits the tags of one node cache's slabs. For `None`, it fits no tag.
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

    /// Returns the shape of a slab that has this many slots.
    #[inline]
    pub(super) fn shape_with(&self, slots: usize) -> &SlabShape {
        if slots == self.states {
            &self.preferred
        } else {
            &self.fallback
        }
    }

    /// Returns the bytes that this takes outside the cache's own structure.
    pub(crate) fn bookkeeping_bytes(&self) -> usize {
        size_of_val(self.permutation.as_slice())
    }

    /// Returns the link in a free slot.
    ///
    /// # Safety
    ///
    /// `object` is that of a free slot of this geometry, and the caller owns it.
    #[inline(always)]
    pub(super) unsafe fn link_of(&self, object: usize) -> Link<'_> {
        let address = object + self.layout.link;
        // SAFETY: The layout puts objects and links at whole words. Knowing that, the compiler does
        // not write a link byte by byte on arm64.
        unsafe { assert_unchecked((address as *const u64).is_aligned()) };
        Link {
            // SAFETY: The link lies in the slot, which is the caller's.
            bytes: unsafe { Bytes::new(address, 8) },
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

    /// Returns the index of the next slot. If the link is damaged, that may be any number.
    #[inline(always)]
    pub(super) fn get(&self) -> usize {
        let [word] = self.bytes.words();
        self.codec.decode(word, self.bytes.address())
    }

    /// Zeroes the link before the object is handed out. The client must not learn the secret from
    /// it, and an object that was zeroed at its free must be all zeros again.
    #[inline(always)]
    pub(super) fn wipe(&self) {
        self.bytes.set_words([0]);
    }
}
