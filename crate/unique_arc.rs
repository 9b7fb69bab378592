// SPDX-License-Identifier: GPL-2.0

//! A counted object that is not shared yet.

use crate::{arc::Slot, ObjectBox, SlabArc};
use core::{
    fmt,
    marker::CoercePointee,
    mem::MaybeUninit,
    ops::{Deref, DerefMut},
};
use kernel::{prelude::*, sync::Refcount};

/// The only pointer to an object of an [`ArcCache`](crate::ArcCache), which therefore gives `&mut`.
///
/// `into` makes a [`SlabArc`] of it, pinned or not.
///
/// # Examples
///
/// ```
/// use rust_slab::{ArcCache, SlabArc};
///
/// let names = ArcCache::<[u8; 16]>::new(c"names")?;
/// let mut name = names.alloc_uninit(GFP_KERNEL)?.write([0; 16]);
/// name[..4].copy_from_slice(b"eth0");
///
/// let name: SlabArc<[u8; 16]> = name.into();
/// assert!(SlabArc::into_unique_or_drop(name.clone()).is_none());
/// assert!(SlabArc::into_unique_or_drop(name).is_some_and(|name| name[3] == b'0'));
/// # Ok::<(), Error>(())
/// ```
///
/// # Invariants
///
/// The box is an object of an `ArcCache`, and its count is 1.
#[repr(transparent)]
#[derive(CoercePointee)]
pub struct UniqueSlabArc<T: ?Sized>(ObjectBox<Slot<T>>);

impl<T: ?Sized> UniqueSlabArc<T> {
    /// Takes over the only reference.
    ///
    /// # Safety
    ///
    /// `slot` must be an object of an `ArcCache` that holds a `T` and a count of 1, and the caller
    /// must own it. If the value is pinned, so must the result be.
    #[inline]
    pub(crate) unsafe fn from_slot(slot: *mut Slot<T>) -> Self {
        // SAFETY: The caller gives up a valid slot, whose cache ends only after its objects.
        Self(unsafe { ObjectBox::from_raw(slot) })
    }
}

impl<T> UniqueSlabArc<MaybeUninit<T>> {
    /// Takes ownership of a new object, and sets its count to 1.
    ///
    /// # Safety
    ///
    /// `object` must be an unused live object of an `ArcCache<T>`, and the caller must own it.
    #[inline]
    pub(crate) unsafe fn from_new_object(object: *mut c_void) -> Self {
        let slot = object.cast::<Slot<MaybeUninit<T>>>();
        // SAFETY: The slot is `repr(C)`, so it is laid out as one of `T`. Only its count needs a
        // value.
        unsafe {
            (&raw mut (*slot).count).write(Refcount::new(1));
            Self::from_slot(slot)
        }
    }

    /// Fills the object with a value. [`InPlaceWrite`] fills it from an initializer.
    #[inline]
    pub fn write(mut self, value: T) -> UniqueSlabArc<T> {
        self.0.value.write(value);
        // SAFETY: It is the same slot, which now holds a `T`.
        unsafe { UniqueSlabArc::from_slot(ObjectBox::into_raw(self.0).cast()) }
    }
}

impl<T> InPlaceWrite<T> for UniqueSlabArc<MaybeUninit<T>> {
    type Initialized = UniqueSlabArc<T>;

    #[inline]
    fn write_init<E>(self, init: impl Init<T, E>) -> Result<Self::Initialized, E> {
        // SAFETY: An `Init` does not need its value to be pinned.
        Ok(unsafe { Pin::into_inner_unchecked(self.write_pin_init(init)?) })
    }

    #[inline]
    fn write_pin_init<E>(self, init: impl PinInit<T, E>) -> Result<Pin<Self::Initialized>, E> {
        let slot = ObjectBox::into_raw(self.0).cast::<MaybeUninit<Slot<T>>>();
        // SAFETY: It is the same object, which holds nothing that needs a drop.
        let empty = unsafe { ObjectBox::from_raw(slot) };
        let filled = pin_init!(Slot::<T> { count: Refcount::new(1), value <- init }? E);
        let filled = empty.write_pin_init(filled)?;
        // SAFETY: The value does not move, and is pinned again at once.
        Ok(UniqueSlabArc(unsafe { Pin::into_inner_unchecked(filled) }).into())
    }
}

impl<T: ?Sized> From<UniqueSlabArc<T>> for Pin<UniqueSlabArc<T>> {
    #[inline]
    fn from(unique: UniqueSlabArc<T>) -> Self {
        // SAFETY: Moving the value needs `&mut`, which `Pin` does not give, and a forgotten object
        // is never reused. A `SlabArc` that is made of this pointer keeps the value pinned.
        unsafe { Pin::new_unchecked(unique) }
    }
}

impl<T: ?Sized> From<UniqueSlabArc<T>> for SlabArc<T> {
    #[inline]
    fn from(unique: UniqueSlabArc<T>) -> Self {
        // SAFETY: The count is 1, and that reference passes to the new pointer.
        unsafe { Self::from_slot(ObjectBox::into_raw(unique.0)) }
    }
}

impl<T: ?Sized> From<Pin<UniqueSlabArc<T>>> for SlabArc<T> {
    #[inline]
    fn from(unique: Pin<UniqueSlabArc<T>>) -> Self {
        // SAFETY: The value does not move, and a `SlabArc` keeps it pinned.
        unsafe { Pin::into_inner_unchecked(unique) }.into()
    }
}

impl<T: ?Sized> Deref for UniqueSlabArc<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.0.value
    }
}

impl<T: ?Sized> DerefMut for UniqueSlabArc<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        &mut self.0.value
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for UniqueSlabArc<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}
