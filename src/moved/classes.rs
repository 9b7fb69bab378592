// SPDX-License-Identifier: GPL-2.0

//! The size classes of one module's heap.
//!
//! Few modules use `GFP_DMA` or `__GFP_RECLAIMABLE`, so those classes are made by the keeper, after
//! the first request. An allocation cannot make one itself: it may be atomic, or part of reclaim.

use super::keeper;
use crate::{
    account::Account,
    cache::{registry, Cache},
    malloc::classes::{self, FAMILIES, SIZES},
    sys::{gfp::Gfp, table::Reference},
};
use core::{
    ptr,
    sync::atomic::{AtomicPtr, AtomicU64, Ordering::*},
};
use kernel::{prelude::*, sync::Arc};

const COUNT: usize = FAMILIES.len() * SIZES;

static_assert!(COUNT <= u64::BITS as usize);

/// Dropping this destroys the caches, and may sleep.
///
/// # Invariants
///
/// Each pointer is null, or that of a cache which only [`Self::destroy`] destroys.
pub(super) struct OwnClasses {
    caches: [AtomicPtr<Cache>; COUNT],
    /// A bit for each class that should exist.
    wanted: AtomicU64,
}

impl OwnClasses {
    /// No class yet. With `by_size`, the ordinary ones are wanted from the start.
    pub(super) fn new(by_size: bool) -> Self {
        Self {
            caches: [const { AtomicPtr::new(ptr::null_mut()) }; COUNT],
            wanted: AtomicU64::new(if by_size { (1 << SIZES) - 1 } else { 0 }),
        }
    }

    /// The class with this index, if it exists. Any context.
    #[inline(always)]
    pub(super) fn get(&self, index: usize) -> Option<&Cache> {
        // SAFETY: By the invariant and the contract of `destroy`, the cache outlives this use.
        unsafe { self.caches.get(index)?.load(Acquire).as_ref() }
    }

    /// The class for `gfp` and the size with this index. If it is missing, has it made. Any context.
    pub(super) fn get_or_ask(&self, size: usize, gfp: Gfp) -> Option<&Cache> {
        let family = if gfp.any(Gfp::DMA) {
            1
        } else if gfp.any(Gfp::RECLAIMABLE) {
            2
        } else {
            0
        };
        let index = family * SIZES + size;
        let cache = self.get(index);
        if cache.is_none() && index < COUNT {
            self.wanted.fetch_or(1 << index, Relaxed);
            keeper::wake();
        }
        cache
    }

    /// Makes the classes that are wanted and missing. One caller at a time. May sleep.
    pub(super) fn make_wanted(&self, account: &Arc<Account>) -> Result {
        for (index, place) in self.caches.iter().enumerate() {
            if self.wanted.load(Relaxed) & (1 << index) != 0 && place.load(Relaxed).is_null() {
                let cache = classes::create(index, Some(account.clone()))?;
                // INVARIANT: The table keeps the cache in place until it is destroyed.
                place.store(ptr::from_ref(&*cache).cast_mut(), Release);
            }
        }
        Ok(())
    }

    /// Destroys the caches. May sleep.
    ///
    /// # Safety
    ///
    /// No result of [`Self::get`] is in use, now or later.
    pub(super) unsafe fn destroy(&self) {
        self.wanted.store(0, Relaxed);
        for place in &self.caches {
            // SAFETY: By the invariant the cache exists, and the swap gives it to this call alone.
            let cache = unsafe { place.swap(ptr::null_mut(), Acquire).as_ref() };
            if let Some(cache) = cache.and_then(|cache| Reference::to(cache.geometry().id)) {
                // Leaks are reported there, and there is nobody to return an error to.
                let _ = registry::destroy(cache);
            }
        }
    }
}

impl Drop for OwnClasses {
    fn drop(&mut self) {
        // SAFETY: `&mut self` rules out any borrow from `get`.
        unsafe { self.destroy() }
    }
}
