// SPDX-License-Identifier: GPL-2.0

//! The caches of the size classes.

use crate::{
    account::Account,
    cache::{registry, Cache, Spec},
    policy::{
        classes::{self, natural_alignment},
        flags::Flags,
        layout::round_up,
        name::Name,
    },
    slab::Callbacks,
    sys::{
        global::{Global, Installed, Loading},
        page,
        table::Reference,
    },
};
use kernel::{prelude::*, sync::Arc};

/// The number of sizes.
pub(crate) const SIZES: usize = classes::SIZES.len();

/// The kinds of memory that a class can be for. A class's index is its family's times [`SIZES`],
/// plus its size's. Only modules' heaps have the last family.
pub(crate) const FAMILIES: [(&str, Flags); 3] = [
    ("kmalloc", Flags::NONE),
    ("dma-kmalloc", Flags::CACHE_DMA),
    ("kmalloc-rcl", Flags::RECLAIM_ACCOUNT),
];

/// The size classes, and then the same again for `ZONE_DMA`.
pub(super) static CLASSES: [Global<Cache>; 2 * SIZES] = [const { Global::new() }; 2 * SIZES];

/// Owns the size classes. Dropping this destroys them. May sleep.
pub(crate) struct Classes(KVec<Installed<Reference<Cache>>>);

impl Classes {
    /// Makes the caches, and fills in [`CLASSES`].
    pub(crate) fn create(loading: &Loading) -> Result<Self> {
        let mut made = Self(KVec::with_capacity(CLASSES.len(), GFP_KERNEL)?);
        for (index, class) in CLASSES.iter().enumerate() {
            let cache = registry::create(spec(index, None)?)?;
            made.0.push(class.install(cache, loading), GFP_KERNEL)?;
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

/// The name of the class with this index, for all clients or for the heap that has `account`.
pub(crate) fn name(index: usize, account: Option<&Account>) -> Result<Name> {
    let &(family, _) = FAMILIES.get(index / SIZES).ok_or(EINVAL)?;
    let &size = classes::SIZES.get(index % SIZES).ok_or(EINVAL)?;
    let (number, unit) = if size < 1024 {
        (size, "")
    } else {
        (size / 1024, "k")
    };
    let family = match account {
        Some(account) => account.name.extended(format_args!(":{family}")),
        None => Name::new(family.as_bytes()),
    };
    let name = family.and_then(|family| family.extended(format_args!("-{number}{unit}")));
    name.map_err(|_| EINVAL)
}

/// What to create that class from.
pub(crate) fn spec(index: usize, account: Option<Arc<Account>>) -> Result<Spec> {
    let &(_, flags) = FAMILIES.get(index / SIZES).ok_or(EINVAL)?;
    let &size = classes::SIZES.get(index % SIZES).ok_or(EINVAL)?;
    // As in SLUB: a device may write the whole of an object's last cache line.
    let size = round_up(size, page::kmalloc_align());
    Ok(Spec {
        name: name(index, account.as_deref())?,
        size,
        align: natural_alignment(size),
        flags,
        usersize: size,
        limit: 0,
        reserve: 0,
        callbacks: Callbacks::none(),
        account,
    })
}
