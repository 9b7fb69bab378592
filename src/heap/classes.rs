// SPDX-License-Identifier: GPL-2.0

//! The caches of the size classes, which the module makes for itself.

use crate::{
    cache::{
        registry::{self, refuse},
        Cache, Spec,
    },
    policy::{
        classes::{self, natural_alignment},
        flags::Flags,
        name::Name,
        refusal::Refusal,
    },
    slab::Callbacks,
    sys::{
        global::{Global, Installed, Loading},
        page,
        table::Reference,
    },
};
use kernel::prelude::*;

/// The number of sizes.
pub(super) const SIZES: usize = classes::SIZES.len();

/// The size classes, and then the same again for `ZONE_DMA`.
pub(super) static CLASSES: [Global<Cache>; 2 * SIZES] = [const { Global::new() }; 2 * SIZES];

/// Owns the size classes. Dropping this destroys them. May sleep.
pub(crate) struct Classes(KVec<Installed<Reference<Cache>>>);

impl Classes {
    /// Makes the caches, and fills in [`CLASSES`].
    pub(crate) fn create(loading: &Loading) -> Result<Self> {
        let mut made = Self(KVec::with_capacity(CLASSES.len(), GFP_KERNEL)?);
        for (family, flags) in [("kmalloc", Flags::NONE), ("dma-kmalloc", Flags::CACHE_DMA)] {
            for size in classes::SIZES {
                let class = CLASSES.get(made.0.len()).ok_or(EINVAL)?;
                let cache = registry::create(spec(family, size, flags).map_err(refuse)?)?;
                made.0.push(class.install(cache, loading), GFP_KERNEL)?;
            }
        }
        Ok(made)
    }
}

impl Drop for Classes {
    fn drop(&mut self) {
        while let Some(class) = self.0.pop() {
            let cache = Reference::<Cache>::to(class.geometry().id);
            drop(class);
            if let Some(cache) = cache {
                // Leaks are reported there, and there is nobody to return an error to.
                let _ = registry::destroy(cache);
            }
        }
    }
}

fn spec(family: &str, size: usize, flags: Flags) -> Result<Spec, Refusal> {
    let (number, unit) = if size < 1024 {
        (size, "")
    } else {
        (size / 1024, "k")
    };
    Ok(Spec {
        name: Name::new(family.as_bytes())?.extended(format_args!("-{number}{unit}"))?,
        size,
        align: natural_alignment(size).max(page::kmalloc_align()),
        flags,
        usersize: size,
        limit: 0,
        reserve: 0,
        callbacks: Callbacks::none(),
    })
}
