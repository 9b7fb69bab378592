// SPDX-License-Identifier: GPL-2.0

//! The part of a slab's descriptor that does not fit in its `struct page`.

use super::word::SlabWord;
use crate::{
    policy::{
        name::Name,
        shape::{HEADER_FIXED, OUTSIDE_HEADERS},
    },
    sys::{
        context,
        global::{Global, Installed, Loading},
        slub::SlubCache,
    },
};
use core::sync::atomic::{AtomicU8, AtomicUsize, Ordering::Relaxed};
use kernel::prelude::*;

/// A slab's free list, node cache and state bytes. The header lies at the start of its slab where
/// there is slack for it, and in a SLUB object otherwise.
#[repr(C)]
pub(super) struct Header {
    pub(super) word: SlabWord,
    pub(super) node_cache: u16,
    pub(super) slots: u16,
    /// The state bytes, one for each slot of the cache's preferred shape.
    pub(super) states: [AtomicU8; 0],
}

static_assert!(core::mem::offset_of!(Header, states) == HEADER_FIXED);
static_assert!(size_of::<Header>() == HEADER_FIXED);

/// The SLUB caches for the headers that lie outside their slabs, one for each size.
pub(crate) struct Headers {
    outside: KVec<SlubCache>,
}

static SECRET: AtomicUsize = AtomicUsize::new(0);
static HEADERS: Global<Headers> = Global::new();

impl Headers {
    /// Creates the SLUB caches, and draws the secret of the tags. The result must outlive every
    /// slab, unless [`Self::leak`] is called. May sleep.
    pub(crate) fn install(loading: &Loading) -> Result<Installed<KBox<Self>>> {
        let mut outside = KVec::new();
        // An earlier load may have left its caches behind, and SLUB dislikes duplicate names.
        let load = context::random() as u16;
        for bytes in OUTSIDE_HEADERS {
            let name = Name::new(b"rust_slab_header")
                .and_then(|name| name.extended(format_args!("-{bytes}-{load:04x}")))
                .map_err(|_| EINVAL)?;
            outside.push(SlubCache::new(name.as_c_str(), bytes as u32)?, GFP_KERNEL)?;
        }
        SECRET.store(context::random() as usize, Relaxed);
        Ok(HEADERS.install(KBox::new(Self { outside }, GFP_KERNEL)?, loading))
    }

    /// Leaves the SLUB caches in place, because slabs with leaked objects still have headers there.
    pub(crate) fn leak(&self) {
        for cache in &self.outside {
            cache.leak();
        }
    }

    /// Returns the SLUB cache for headers of the size with this index.
    pub(super) fn outside(index: usize) -> Option<&'static SlubCache> {
        HEADERS.get()?.outside.get(index)
    }

    /// Returns the random number that is part of every tag, so that no other page's contents look
    /// like one.
    #[inline(always)]
    pub(super) fn secret() -> usize {
        SECRET.load(Relaxed)
    }
}
