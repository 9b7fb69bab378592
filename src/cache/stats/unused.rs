// SPDX-License-Identifier: GPL-2.0

//! Tells a scan for leaks which of our own memory holds nothing. May sleep.

use crate::{
    cache::Cache,
    slab::Tagged,
    sys::{ram::Reader, table::Reference},
};

/// Whether `address`, which may be any number, lies in a free slot whose contents are dead.
pub(crate) fn is_in_free_slot(address: usize, reader: &Reader) -> bool {
    Tagged::around(address).is_some_and(|tagged| {
        // A constructed object keeps what it owns while it is free.
        let cache =
            Reference::<Cache>::to(tagged.origin.id).filter(|it| !it.callbacks().constructs());
        cache.is_some_and(|it| tagged.is_in_free_slot(address, it.geometry(), reader))
    })
}
