// SPDX-License-Identifier: GPL-2.0

//! Sets objects aside for a section of code in which allocation must not fail.

use crate::{keyed, Counted, Keyed, Kind, MallocVec, ObjectBox, ObjectCache, Plain, UniqueSlabArc};
use core::{marker::PhantomData, mem::MaybeUninit};
use kernel::{
    alloc::{AllocError, Flags},
    prelude::*,
};

/// Objects that were allocated ahead, from [`ObjectCache::prefill`].
///
/// Taking one needs no lock and no memory, and gives `None` only when all were taken. Dropping the
/// prefill frees the rest, in any context. It does not borrow its cache.
///
/// # Examples
///
/// ```
/// use kernel::sync::new_spinlock;
/// use rust_slab::{ObjectBox, ObjectCache};
///
/// let cache = ObjectCache::<usize>::new(c"slots")?;
/// let table: [Option<ObjectBox<usize>>; 8] = Default::default();
/// let table = KBox::pin_init(new_spinlock!(table), GFP_KERNEL)?;
///
/// let mut spare = cache.prefill(8, GFP_KERNEL)?;
/// for (slot, object) in table.lock()[..5].iter_mut().zip(&mut spare) {
///     *slot = Some(object.write(7));
/// }
/// assert_eq!(spare.len(), 3);
///
/// drop(spare);
/// assert_eq!(cache.live(), 5);
/// # Ok::<(), Error>(())
/// ```
///
/// # Invariants
///
/// Each box is a whole, unused object of an `ObjectCache<T, K>`.
pub struct Prefill<T, K: Kind<T> = Plain> {
    objects: MallocVec<ObjectBox<MaybeUninit<u8>>>,
    _cache: PhantomData<ObjectCache<T, K>>,
}

/// The kinds whose objects can be set aside. An unused object of these holds nothing, and so a
/// prefill can simply free it.
pub trait Prefillable {}

impl Prefillable for Plain {}
impl Prefillable for Counted {}
impl Prefillable for Keyed {}

impl<T, K: Kind<T> + Prefillable> ObjectCache<T, K> {
    /// Sets `count` objects aside. If any cannot be had, none is allocated.
    #[inline(always)]
    pub fn prefill(&self, count: usize, flags: Flags) -> Result<Prefill<T, K>, AllocError> {
        let mut prefill = Prefill::new();
        self.refill(&mut prefill, count, flags)?;
        Ok(prefill)
    }

    /// Makes `prefill` hold at least `count` objects. If that fails, it holds the same as before.
    #[inline(always)]
    pub fn refill(
        &self,
        prefill: &mut Prefill<T, K>,
        count: usize,
        flags: Flags,
    ) -> Result<(), AllocError> {
        let objects = &mut prefill.objects;
        let missing = count.saturating_sub(objects.len());
        objects.reserve(missing, flags)?;
        let room = objects.spare_capacity_mut().as_mut_ptr().cast();
        // SAFETY: A box has the layout of a pointer, and `reserve` made room for `missing` boxes.
        // The pointer to a new object is a valid box of `MaybeUninit`.
        unsafe {
            self.take_bulk(room, missing, flags)?;
            objects.inc_len(missing);
        }
        Ok(())
    }
}

impl<T, K: Kind<T>> Prefill<T, K> {
    /// Makes an empty prefill, for [`ObjectCache::refill`].
    pub const fn new() -> Self {
        Self {
            objects: MallocVec::new(),
            _cache: PhantomData,
        }
    }

    /// Returns the number of objects that are left.
    #[inline]
    pub fn len(&self) -> usize {
        self.objects.len()
    }

    /// Tells whether all objects have been taken.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.objects.is_empty()
    }

    /// Takes out an unused object of an `ObjectCache<T, K>`, which the caller then owns.
    #[inline]
    fn pop(&mut self) -> Option<*mut c_void> {
        Some(ObjectBox::into_raw(self.objects.pop()?).cast())
    }
}

impl<T, K: Kind<T>> Default for Prefill<T, K> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> Iterator for Prefill<T> {
    type Item = ObjectBox<MaybeUninit<T>>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let object = self.pop()?;
        // SAFETY: The object is ours and has `T`'s layout, and its cache ends only after it.
        Some(unsafe { ObjectBox::from_raw(object.cast()) })
    }

    #[inline]
    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.len(), Some(self.len()))
    }
}

impl<T> Iterator for Prefill<T, Counted> {
    type Item = UniqueSlabArc<MaybeUninit<T>>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let object = self.pop()?;
        // SAFETY: The object is ours and unused, and is of an `ArcCache<T>`.
        Some(unsafe { UniqueSlabArc::from_new_object(object) })
    }

    #[inline]
    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.len(), Some(self.len()))
    }
}

impl<T> Prefill<T, Keyed> {
    /// Takes an object, and gives it its key.
    #[inline]
    pub fn next_with_key(&mut self, key: usize) -> Option<ObjectBox<MaybeUninit<T>>> {
        let object = self.pop()?;
        // SAFETY: The object is ours and unused, and is of a keyed cache of `T`.
        Some(unsafe { keyed::new_box(object, key) })
    }
}
