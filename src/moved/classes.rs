// SPDX-License-Identifier: GPL-2.0

//! The size classes of one module's heap, each of which is made when it is first needed.
//!
//! Making a cache sleeps, and an allocation may be atomic or part of reclaim. So there is a spare cache
//! of each ordinary size in stock, which any allocation can take for its heap. The keeper then shows
//! the new class in sysfs, and makes another spare.
//!
//! An allocation that finds no spare makes one, if it may sleep. Otherwise it gets a block of pages, and
//! so do the next ones until the keeper has run. A heap with checks has its ordinary classes from the
//! start, since their slots differ from a spare's.
//!
//! The lock of the stock comes before those of the table of caches and of an account's call sites.

use super::keeper;
use crate::{
    account::Account,
    cache::{
        registry::{self, Spare},
        Cache,
    },
    malloc::classes::{self, FAMILIES, SIZES},
    sys::{
        gfp::{Gfp, Patience},
        global::{Global, Installed, Loading},
        lock::{new_irq_lock, IrqLock},
        table::Reference,
    },
};
use core::{
    ptr,
    sync::atomic::{AtomicPtr, AtomicU64, Ordering::*},
};
use kernel::{prelude::*, sync::Arc};

const COUNT: usize = FAMILIES.len() * SIZES;

static_assert!(COUNT <= u64::BITS as usize);

/// The spares, by the index of their class.
#[pin_data]
pub(super) struct Stock {
    #[pin]
    spares: IrqLock<[Option<Spare>; COUNT]>,
}

static STOCK: Global<Stock> = Global::new();

impl Stock {
    /// It is empty until there is a heap. The result must outlive every heap. May sleep.
    pub(super) fn install(loading: &Loading) -> Result<Installed<Pin<KBox<Self>>>> {
        let stock = pin_init!(Self {
            spares <- new_irq_lock!([const { None }; COUNT], c"rust_slab spares"),
        });
        Ok(STOCK.install(KBox::pin_init(stock, GFP_KERNEL)?, loading))
    }

    /// Makes a spare for the class with this index, unless there is one. May sleep.
    fn add(&self, index: usize) -> Result {
        if let Some(Some(_)) = self.spares.lock().get(index) {
            return Ok(());
        }
        let mut spare = Some(Spare::new(classes::spec(index, None)?)?);
        // If another task has been quicker, its spare is dropped after the lock.
        if let Some(place) = self.spares.lock().get_mut(index) {
            core::mem::swap(place, &mut spare);
        }
        Ok(())
    }
}

/// Dropping this destroys the caches, and may sleep.
///
/// # Invariants
///
/// Each pointer is null, or that of a cache which only [`Self::destroy`] destroys.
pub(super) struct OwnClasses {
    caches: [AtomicPtr<Cache>; COUNT],
    account: Arc<Account>,
    /// Whether the heap serves any size.
    is_used: bool,
    /// A bit for each class that cannot be made from a spare.
    checked: u64,
    /// A bit for each class that should exist.
    wanted: AtomicU64,
    /// A bit for each class that is in sysfs.
    shown: AtomicU64,
}

impl OwnClasses {
    /// No class yet. Without `by_size`, there will be none. Call [`Self::tend`] next.
    pub(super) fn new(account: Arc<Account>, by_size: bool) -> Result<Self> {
        let mut checked = 0;
        for index in (0..COUNT).filter(|_| by_size) {
            let spec = classes::spec(index, Some(account.clone()));
            // A name that is too long for a rare class need not fail the module's load.
            match spec.map(|spec| Spare::suits(&spec)) {
                Ok(true) => {}
                Err(error) if index < SIZES => return Err(error),
                Ok(false) | Err(_) => checked |= 1 << index,
            }
        }
        Ok(Self {
            caches: [const { AtomicPtr::new(ptr::null_mut()) }; COUNT],
            account,
            is_used: by_size,
            checked,
            wanted: AtomicU64::new(checked & ((1 << SIZES) - 1)),
            shown: AtomicU64::new(0),
        })
    }

    /// The class with this index, if it exists. Any context.
    #[inline(always)]
    pub(super) fn get(&self, index: usize) -> Option<&Cache> {
        // SAFETY: By the invariant and the contract of `destroy`, the cache outlives this use.
        unsafe { self.caches.get(index)?.load(Acquire).as_ref() }
    }

    /// The class for `gfp` and the size with this index. If that is missing, it is made now or soon.
    /// Any context that `gfp` allows.
    pub(super) fn get_or_ask(&self, size: usize, gfp: Gfp) -> Option<&Cache> {
        let family = if gfp.any(Gfp::DMA) {
            1
        } else if gfp.any(Gfp::RECLAIMABLE) {
            2
        } else {
            0
        };
        let index = family * SIZES + size;
        if self.get(index).is_none() && index < COUNT {
            self.wanted.fetch_or(1 << index, Relaxed);
            if let Some(patience) = gfp.patience().filter(|_| self.checked & (1 << index) == 0) {
                // The keeper tries again.
                let _ = self.make_from_spare(index, patience);
            }
            keeper::wake();
        }
        self.get(index)
    }

    /// Makes a class that is not checked, unless another task does. Needs `may_lock`.
    #[cold]
    fn make_from_spare(&self, index: usize, patience: Patience) -> Result {
        let (stock, place) = STOCK.get().zip(self.caches.get(index)).ok_or(ENODEV)?;
        let name = classes::name(index, Some(&self.account))?;
        if patience == Patience::Sleeps {
            stock.add(index)?;
        }
        let mut spares = stock.spares.lock();
        if place.load(Relaxed).is_null() {
            let spare = spares.get_mut(index).ok_or(EINVAL)?;
            let cache = Spare::join(spare, name, self.account.clone())?;
            // INVARIANT: The table keeps the cache in place until it is destroyed.
            place.store(ptr::from_ref(&*cache).cast_mut(), Release);
        }
        Ok(())
    }

    /// Shows the classes that are new. With `may_grow`, first makes those that are wanted and missing,
    /// and afterwards fills the stock. One caller at a time. May sleep.
    pub(super) fn tend(&self, may_grow: bool) -> Result {
        let mut outcome = Ok(());
        for index in 0..COUNT {
            let is_wanted = self.wanted.load(Relaxed) & (1 << index) != 0;
            if may_grow && is_wanted && self.get(index).is_none() {
                outcome = outcome.and(self.make(index));
            }
            outcome = outcome.and(self.show(index));
        }
        let Some(stock) = STOCK.get().filter(|_| may_grow && self.is_used) else {
            return outcome;
        };
        let may_take =
            |&index: &usize| self.checked & (1 << index) == 0 && self.get(index).is_none();
        outcome.and(
            (0..SIZES)
                .filter(may_take)
                .try_for_each(|index| stock.add(index)),
        )
    }

    fn make(&self, index: usize) -> Result {
        if self.checked & (1 << index) == 0 {
            return self.make_from_spare(index, Patience::Sleeps);
        }
        let place = self.caches.get(index).ok_or(EINVAL)?;
        let cache = registry::create(classes::spec(index, Some(self.account.clone()))?)?;
        self.shown.fetch_or(1 << index, Relaxed);
        // INVARIANT: The table keeps the cache in place until it is destroyed.
        place.store(ptr::from_ref(&*cache).cast_mut(), Release);
        Ok(())
    }

    fn show(&self, index: usize) -> Result {
        let new = self
            .get(index)
            .filter(|_| self.shown.load(Relaxed) & (1 << index) == 0);
        if let Some(cache) = new.and_then(|cache| Reference::to(cache.geometry().id)) {
            registry::show(&cache)?;
            self.shown.fetch_or(1 << index, Relaxed);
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
