// SPDX-License-Identifier: GPL-2.0

//! From a pointer alone to the cache or the large allocation that it lies in. Any context.

use crate::{
    cache::Cache,
    lone::Lone,
    slab::{Large, Pointer},
    sys::{checkers, table},
};
use core::convert::identity;

/// What a pointer points into.
pub(super) enum Target {
    /// NULL, or the result of asking for 0 bytes.
    Nothing,
    Slab(&'static Cache, Pointer),
    Large(Large),
    /// A guarded object or a checked block.
    Lone(Lone),
    /// An address in none of our pages.
    Foreign(usize),
}

impl Target {
    /// Looks at the pointer's `struct page`, and does not follow the pointer.
    pub(super) fn of(pointer: Pointer) -> Self {
        if pointer.is_nothing() {
            return Self::Nothing;
        }
        match Self::of_slab(pointer).map_err(Large::find) {
            Ok((cache, pointer)) => Self::Slab(cache, pointer),
            Err(Ok(large)) => Self::Large(large),
            Err(Err(other)) => Lone::find(other)
                .map_or_else(|foreign| Self::Foreign(foreign.address()), Self::Lone),
        }
    }

    fn of_slab(pointer: Pointer) -> Result<(&'static Cache, Pointer), Pointer> {
        match pointer.cache_around() {
            Some(cache) => Ok((cache, pointer)),
            None => Err(pointer),
        }
    }
}

/// The cache of the object that `pointer` lies in, and the pointer's offset in that object.
pub(crate) fn find_object(pointer: Pointer) -> Option<(&'static Cache, isize)> {
    match Target::of(pointer) {
        Target::Slab(cache, pointer) => Some((cache, cache.geometry().find(pointer).ok()?.offset)),
        Target::Lone(object) if object.contents().len() > 0 => {
            // SAFETY: By the contract of `Pointer` the live object stays, and so does its cache.
            let cache = unsafe { table::peek(object.cache_id()? as usize) }?;
            Some((cache, object.offset()))
        }
        _ => None,
    }
}

/// Has lockdep report an object that is about to be freed with one of its locks held.
///
/// The page allocator does that for large allocations. It is done before the free, so that kernels
/// with lockdep keep the fast path.
#[inline(always)]
pub(crate) fn expect_no_held_lock(pointer: Pointer) -> Pointer {
    if !checkers::LOCKDEP {
        return pointer;
    }
    let pointer = match Target::of_slab(pointer) {
        Ok((cache, pointer)) => cache.geometry().find(pointer),
        Err(elsewhere) => Err(elsewhere),
    };
    pointer.map_or_else(identity, |found| {
        if found.check().is_ok() {
            checkers::expect_no_held_lock(found.slot.words());
        }
        found.into_pointer()
    })
}
