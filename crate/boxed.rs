// SPDX-License-Identifier: GPL-2.0

//! The pointer that owns one object.

use crate::{c, features::Lendable};
use core::{
    alloc::Layout,
    fmt,
    marker::CoercePointee,
    mem::MaybeUninit,
    ops::{Deref, DerefMut},
    ptr::{self, NonNull},
};
use kernel::{
    alloc::{AllocError, Allocator, Flags, NumaNode},
    prelude::*,
    types::ForeignOwnable,
};

/// The allocator that lets the kernel's `Box` own an object of any cache.
///
/// It can free, because an object's address leads to its cache. It cannot allocate.
struct AnyCache;

// SAFETY: `realloc` always fails, which leaves the memory valid, and only `free` releases it.
unsafe impl Allocator for AnyCache {
    const MIN_ALIGN: usize = c::MIN_ALIGN;

    #[inline]
    unsafe fn realloc(
        _ptr: Option<NonNull<u8>>,
        _layout: Layout,
        _old_layout: Layout,
        _flags: Flags,
        _nid: NumaNode,
    ) -> Result<NonNull<[u8]>, AllocError> {
        Err(AllocError)
    }

    #[inline]
    unsafe fn free(ptr: NonNull<u8>, _layout: Layout) {
        // SAFETY: Only `ObjectBox::from_raw` makes such a `Box`, and it does so from a live object.
        unsafe { c::__rust_slab_free_object(ptr.as_ptr().cast()) }
    }
}

/// Owns a `T` in an [`ObjectCache`](crate::ObjectCache), as a `KBox` does in `kmalloc` memory.
///
/// It is one pointer wide, and is `Send` and `Sync` when `T` is. Dropping it drops the `T` and
/// frees the object, in any context that `T`'s destructor allows. It does not borrow its cache,
/// which may be dropped first.
///
/// # Examples
///
/// Like `KBox`, it coerces to a trait object or a slice, and can be pinned after that.
///
/// ```
/// use rust_slab::{ObjectBox, ObjectCache};
///
/// trait Shape {
///     fn area(&self) -> u32;
/// }
///
/// impl Shape for (u32, u32) {
///     fn area(&self) -> u32 {
///         self.0 * self.1
///     }
/// }
///
/// let rectangles = ObjectCache::<(u32, u32)>::new(c"rectangles")?;
/// let shape: ObjectBox<dyn Shape> = rectangles.alloc((3, 4), GFP_KERNEL)?;
/// assert_eq!(ObjectBox::into_pin(shape).area(), 12);
/// # Ok::<(), Error>(())
/// ```
///
/// It is [`ForeignOwnable`], so C containers can hold it.
///
/// ```
/// use kernel::xarray::{AllocKind, XArray};
/// use rust_slab::ObjectCache;
///
/// let cache = ObjectCache::<u64>::new(c"tags")?;
/// let tags = KBox::pin_init(XArray::new(AllocKind::Alloc), GFP_KERNEL)?;
///
/// let tag = cache.alloc(42, GFP_KERNEL)?;
/// tags.lock().store(3, tag, GFP_ATOMIC)?;
/// assert_eq!(tags.lock().get(3), Some(&42));
///
/// drop(tags);
/// assert_eq!(cache.live(), 0);
/// # Ok::<(), Error>(())
/// ```
///
/// # Invariants
///
/// The inner box points to a live object of an `ObjectCache`.
#[repr(transparent)]
#[derive(CoercePointee)]
pub struct ObjectBox<T: ?Sized>(Box<T, AnyCache>);

impl<T: ?Sized> ObjectBox<T> {
    /// Takes ownership of an object.
    ///
    /// # Safety
    ///
    /// `object` must be a live object of an `ObjectCache`. It must hold a `T`, and the caller must
    /// own it.
    #[inline]
    pub(crate) unsafe fn from_raw(object: *mut T) -> Self {
        // SAFETY: The caller gives up a valid `T`, in memory that `AnyCache` can free.
        Self(unsafe { Box::from_raw(object) })
    }

    /// Gives up the object, without dropping or freeing it.
    #[inline]
    pub(crate) fn into_raw(this: Self) -> *mut T {
        Box::into_raw(this.0)
    }

    /// Returns the address of the object.
    #[inline]
    pub fn address(this: &Self) -> usize {
        ptr::from_ref::<T>(this).addr()
    }

    /// Pins the value where it is.
    #[inline]
    pub fn into_pin(this: Self) -> Pin<Self> {
        // SAFETY: Moving the value needs `&mut`, which `Pin` does not give. If the box is
        // forgotten, its object stays live, and destroying the cache does not release a live
        // object.
        unsafe { Pin::new_unchecked(this) }
    }
}

impl<T> ObjectBox<T> {
    /// Moves the value out, and frees the object.
    #[inline]
    pub fn into_inner(this: Self) -> T {
        Box::into_inner(this.0)
    }

    /// Drops the value, and keeps the object for another.
    #[inline]
    pub fn drop_contents(this: Self) -> ObjectBox<MaybeUninit<T>> {
        ObjectBox(Box::drop_contents(this.0))
    }
}

impl<T: ?Sized> From<ObjectBox<T>> for Pin<ObjectBox<T>> {
    #[inline]
    fn from(object: ObjectBox<T>) -> Self {
        ObjectBox::into_pin(object)
    }
}

impl<T> ObjectBox<MaybeUninit<T>> {
    /// Fills the object with a value. [`InPlaceWrite`] fills it from an initializer.
    #[inline]
    pub fn write(self, value: T) -> ObjectBox<T> {
        ObjectBox(self.0.write(value))
    }
}

impl<T> InPlaceWrite<T> for ObjectBox<MaybeUninit<T>> {
    type Initialized = ObjectBox<T>;

    #[inline]
    fn write_init<E>(self, init: impl Init<T, E>) -> Result<Self::Initialized, E> {
        Ok(ObjectBox(self.0.write_init(init)?))
    }

    #[inline]
    fn write_pin_init<E>(self, init: impl PinInit<T, E>) -> Result<Pin<Self::Initialized>, E> {
        // SAFETY: The value stays in its object, and the next line pins the box again.
        let object = unsafe { Pin::into_inner_unchecked(self.0.write_pin_init(init)?) };
        Ok(ObjectBox::into_pin(ObjectBox(object)))
    }
}

impl<T: ?Sized> Deref for ObjectBox<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T: ?Sized> DerefMut for ObjectBox<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        &mut self.0
    }
}

/// Moving the box does not move the value.
impl<T: ?Sized> Unpin for ObjectBox<T> {}

impl<T: ?Sized + fmt::Debug> fmt::Debug for ObjectBox<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}

// SAFETY: An object is never null, and is aligned both for `T` and to `MIN_ALIGN`.
unsafe impl<T> ForeignOwnable for ObjectBox<T>
where
    Self: Lendable,
{
    const FOREIGN_ALIGN: usize = <Box<T, AnyCache>>::FOREIGN_ALIGN;

    type Borrowed<'a>
        = &'a T
    where
        Self: 'a;
    type BorrowedMut<'a>
        = &'a mut T
    where
        Self: 'a;

    fn into_foreign(self) -> *mut c_void {
        Self::into_raw(self).cast()
    }

    unsafe fn from_foreign(ptr: *mut c_void) -> Self {
        // SAFETY: `into_foreign` gave up the box that owned this object, and it is taken back once.
        unsafe { Self::from_raw(ptr.cast()) }
    }

    unsafe fn borrow<'a>(ptr: *mut c_void) -> &'a T {
        // SAFETY: The object holds a `T` until `from_foreign`, and has no mutable borrow during
        // `'a`.
        unsafe { &*ptr.cast() }
    }

    unsafe fn borrow_mut<'a>(ptr: *mut c_void) -> &'a mut T {
        // SAFETY: The object holds a `T` until `from_foreign`, and has no other borrow during `'a`.
        unsafe { &mut *ptr.cast() }
    }
}

// SAFETY: It is the same pointer as for the unpinned box, so it is aligned and not null.
unsafe impl<T> ForeignOwnable for Pin<ObjectBox<T>>
where
    Self: Lendable,
{
    const FOREIGN_ALIGN: usize = ObjectBox::<T>::FOREIGN_ALIGN;

    type Borrowed<'a>
        = Pin<&'a T>
    where
        Self: 'a;
    type BorrowedMut<'a>
        = Pin<&'a mut T>
    where
        Self: 'a;

    fn into_foreign(self) -> *mut c_void {
        // SAFETY: The value does not move, and `from_foreign` and both borrows pin it again.
        unsafe { Pin::into_inner_unchecked(self) }.into_foreign()
    }

    unsafe fn from_foreign(ptr: *mut c_void) -> Self {
        // SAFETY: `into_foreign` got the pointer from the unpinned box, and it is taken back once.
        ObjectBox::into_pin(unsafe { ObjectBox::from_foreign(ptr) })
    }

    unsafe fn borrow<'a>(ptr: *mut c_void) -> Pin<&'a T> {
        // SAFETY: The pointer is that of a foreign box with no mutable borrow, and its value is
        // pinned.
        unsafe { Pin::new_unchecked(ObjectBox::<T>::borrow(ptr)) }
    }

    unsafe fn borrow_mut<'a>(ptr: *mut c_void) -> Pin<&'a mut T> {
        // SAFETY: The pointer is that of a foreign box with no other borrow, and its value is
        // pinned.
        unsafe { Pin::new_unchecked(ObjectBox::<T>::borrow_mut(ptr)) }
    }
}
