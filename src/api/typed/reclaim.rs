// SPDX-License-Identifier: GPL-2.0

//! Asking an owner to free what it can spare.

use crate::{Kind, Owner, Pool, PoolBuilder};
use kernel::prelude::*;

/// An [`Owner`] that can shed objects. [`PoolBuilder::with_reclaim`] turns it on.
///
/// `samples/rust` has an example.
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

/// # Safety
///
/// As for [`Pool::call_back`].
unsafe extern "C" fn reclaim<O: Reclaim>(context: *mut c_void) {
    // SAFETY: The contract is the same.
    unsafe { Pool::<O>::call_back(context, |pool| pool.with(O::reclaim)) }
}
