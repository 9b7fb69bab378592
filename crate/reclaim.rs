// SPDX-License-Identifier: GPL-2.0

//! Asking an owner to free what it can spare.

use crate::{pool::Shared, Kind, Owner, PoolBuilder};
use kernel::prelude::*;

/// An [`Owner`] that can shed objects. [`PoolBuilder::with_reclaim`] turns it on.
///
/// `samples/pool` has an example.
pub trait Reclaim: Owner {
    /// Drops what can be spared, under hard memory pressure.
    ///
    /// It runs in a worker, and may sleep and take locks, also ones that are held while allocating.
    fn reclaim<'c>(cache: &'c Self::Cache, state: &Self::State<'c>);
}

impl<T, K: Kind<T>, O: Reclaim> PoolBuilder<'_, T, K, O> {
    /// Has [`Reclaim::reclaim`] called under hard memory pressure.
    pub fn with_reclaim(mut self) -> Self {
        self.callbacks.reclaim = Some(reclaim::<O>);
        self
    }
}

/// The cache's `reclaim` callback.
///
/// # Safety
///
/// As for [`Shared::call_back`].
unsafe extern "C" fn reclaim<O: Reclaim>(context: *mut c_void) {
    // SAFETY: Only a `PoolBuilder` for `O` installs this function, and the cache calls it with that
    // pool's context.
    unsafe { Shared::<O>::call_back(context, |cache, state| O::reclaim(cache, state)) }
}
