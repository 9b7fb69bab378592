// SPDX-License-Identifier: GPL-2.0

//! From a pointer alone to the cache or the large allocation that it lies in. Any context.

use crate::{
    cache::Cache,
    slab::{Large, Pointer, Tagged},
};

/// What a pointer points into.
pub(super) enum Target {
    /// NULL, or the result of asking for 0 bytes.
    Nothing,
    Slab(&'static Cache, Pointer),
    Large(Large),
    /// An address in none of our pages.
    Foreign(usize),
}

impl Target {
    /// Looks at the pointer's `struct page`, and does not follow the pointer.
    pub(super) fn of(pointer: Pointer) -> Self {
        if pointer.is_nothing() {
            return Self::Nothing;
        }
        if let Some(cache) = Tagged::around(pointer.address()).and_then(|it| pointer.cache(it)) {
            return Self::Slab(cache, pointer);
        }
        match Large::find(pointer) {
            Ok(large) => Self::Large(large),
            Err(foreign) => Self::Foreign(foreign.address()),
        }
    }
}
