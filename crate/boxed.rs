// SPDX-License-Identifier: GPL-2.0

//! The owning pointer to an object.

use crate::{c, features::Lendable};
use core::{
    alloc::Layout,
    fmt,
    marker::{CoercePointee, PhantomData},
    mem::MaybeUninit,
    ops::{Deref, DerefMut},
    ptr::{self, NonNull},
};
use kernel::{
    alloc::{AllocError, Allocator, Flags, NumaNode},
    prelude::*,
    types::ForeignOwnable,
};

/// Lets the kernel's `Box` own an object of any cache. It frees, and cannot allocate.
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
        // SAFETY: Only `SlabBox::from_raw` makes such a `Box`, and it does so from a live object.
        unsafe { c::__rust_slab_free_object(ptr.as_ptr().cast()) }
    }
}

/// Borrows the cache. Its empty `Drop` makes the compiler keep the borrow until the box is dropped.
struct Borrow<'c>(PhantomData<&'c ()>);

impl Drop for Borrow<'_> {
    #[inline]
    fn drop(&mut self) {}
}

/// Owns a `T` in an [`ObjectCache`](crate::ObjectCache), which may be dropped first.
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
pub type ObjectBox<T> = SlabBox<'static, T>;

/// Owns a `T` in a cache that lasts for `'c`, or for as long as the box if that is `'static`.
///
/// It is one pointer wide, and `Send` and `Sync` when `T` is. Dropping it drops the `T` and frees
/// the object, in any context that `T`'s destructor allows.
///
/// # Examples
///
/// It is [`ForeignOwnable`], so C containers can hold it. Before Linux 7.2, the trait allows that
/// only if `'c` is `'static`.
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
/// `object` is a live object of a cache that exists for `'c`, or that ends only after its objects.
#[repr(transparent)]
#[derive(CoercePointee)]
pub struct SlabBox<'c, #[pointee] T: ?Sized> {
    object: Box<T, AnyCache>,
    cache: Borrow<'c>,
}

impl<T: ?Sized> SlabBox<'_, T> {
    /// Takes ownership of an object.
    ///
    /// # Safety
    ///
    /// `object` must be a live object of a cache that exists for `'c` or ends only after its
    /// objects. It must hold a `T`, and the caller must own it.
    #[inline]
    pub(crate) unsafe fn from_raw(object: *mut T) -> Self {
        Self {
            // SAFETY: The caller gives up a valid `T`, in memory that `AnyCache` can free.
            object: unsafe { Box::from_raw(object) },
            cache: Borrow(PhantomData),
        }
    }

    /// Gives up the object, without dropping or freeing it.
    #[inline]
    pub(crate) fn into_raw(this: Self) -> *mut T {
        Box::into_raw(this.object)
    }

    /// Where the object lies, as in [`Relocation::address`](crate::Relocation::address).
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

impl<'c, T> SlabBox<'c, T> {
    /// Moves the value out, and frees the object.
    #[inline]
    pub fn into_inner(this: Self) -> T {
        Box::into_inner(this.object)
    }

    /// Drops the value, and keeps the object for another.
    #[inline]
    pub fn drop_contents(this: Self) -> SlabBox<'c, MaybeUninit<T>> {
        SlabBox {
            object: Box::drop_contents(this.object),
            cache: this.cache,
        }
    }
}

impl<'c, T: ?Sized> From<SlabBox<'c, T>> for Pin<SlabBox<'c, T>> {
    #[inline]
    fn from(object: SlabBox<'c, T>) -> Self {
        SlabBox::into_pin(object)
    }
}

impl<'c, T> SlabBox<'c, MaybeUninit<T>> {
    /// Fills the object with a value. [`InPlaceWrite`] fills it from an initializer.
    #[inline]
    pub fn write(self, value: T) -> SlabBox<'c, T> {
        SlabBox {
            object: self.object.write(value),
            cache: self.cache,
        }
    }
}

impl<'c, T> InPlaceWrite<T> for SlabBox<'c, MaybeUninit<T>> {
    type Initialized = SlabBox<'c, T>;

    #[inline]
    fn write_init<E>(self, init: impl Init<T, E>) -> Result<Self::Initialized, E> {
        Ok(SlabBox {
            object: self.object.write_init(init)?,
            cache: self.cache,
        })
    }

    #[inline]
    fn write_pin_init<E>(self, init: impl PinInit<T, E>) -> Result<Pin<Self::Initialized>, E> {
        // SAFETY: The value stays in its object, and the next line pins the box again.
        let object = unsafe { Pin::into_inner_unchecked(self.object.write_pin_init(init)?) };
        Ok(SlabBox::into_pin(SlabBox {
            object,
            cache: self.cache,
        }))
    }
}

impl<T: ?Sized> Deref for SlabBox<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.object
    }
}

impl<T: ?Sized> DerefMut for SlabBox<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        &mut self.object
    }
}

/// Moving the box does not move the value.
impl<T: ?Sized> Unpin for SlabBox<'_, T> {}

impl<T: ?Sized + fmt::Debug> fmt::Debug for SlabBox<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}

// SAFETY: An object is never null, and is aligned both for `T` and to `MIN_ALIGN`.
unsafe impl<T> ForeignOwnable for SlabBox<'_, T>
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
unsafe impl<T> ForeignOwnable for Pin<SlabBox<'_, T>>
where
    Self: Lendable,
{
    const FOREIGN_ALIGN: usize = SlabBox::<T>::FOREIGN_ALIGN;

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
        SlabBox::into_pin(unsafe { SlabBox::from_foreign(ptr) })
    }

    unsafe fn borrow<'a>(ptr: *mut c_void) -> Pin<&'a T> {
        // SAFETY: The pointer is that of a foreign box with no mutable borrow, and its value is
        // pinned.
        unsafe { Pin::new_unchecked(SlabBox::<T>::borrow(ptr)) }
    }

    unsafe fn borrow_mut<'a>(ptr: *mut c_void) -> Pin<&'a mut T> {
        // SAFETY: The pointer is that of a foreign box with no other borrow, and its value is
        // pinned.
        unsafe { Pin::new_unchecked(SlabBox::<T>::borrow_mut(ptr)) }
    }
}
