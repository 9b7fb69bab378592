// SPDX-License-Identifier: GPL-2.0

//! Objects that are shared by reference count.

use crate::{features::Lendable, kind::Recipe, ObjectBox, ObjectCache, UniqueSlabArc};
use core::{
    alloc::Layout,
    fmt,
    marker::{CoercePointee, PhantomData},
    mem::{offset_of, ManuallyDrop, MaybeUninit},
    ops::Deref,
    ptr::{self, NonNull},
};
use kernel::{
    alloc::{AllocError, Flags, NumaNode},
    prelude::*,
    sync::Refcount,
    types::ForeignOwnable,
};

/// The layout of one object. `value` comes last so that it can be unsized.
#[pin_data]
#[repr(C)]
pub(crate) struct Slot<T: ?Sized> {
    pub(crate) count: Refcount,
    #[pin]
    pub(crate) value: T,
}

/// The [`Kind`](crate::Kind) of an [`ArcCache`].
pub enum Counted {}

/// A cache of [`SlabArc`]s. Each object is a 32-bit count and then a `T`.
///
/// [`Builder::align`](crate::Builder::align) therefore aligns the count. To align the value, give
/// its type `#[repr(align)]`.
pub type ArcCache<T> = ObjectCache<T, Counted>;

impl<T> Recipe<T> for Counted {
    const LAYOUT: Layout = Layout::new::<Slot<T>>();
}

impl<T> ObjectCache<T, Counted> {
    /// Moves `value` into a new object.
    #[inline(always)]
    pub fn alloc(&self, value: T, flags: Flags) -> Result<SlabArc<T>, AllocError> {
        Ok(self.alloc_uninit(flags)?.write(value).into())
    }

    /// Builds and pins a value in a new object. It also takes any [`Init`].
    #[inline(always)]
    pub fn pin_init<E>(&self, init: impl PinInit<T, E>, flags: Flags) -> Result<SlabArc<T>>
    where
        Error: From<E>,
    {
        Ok(self.alloc_uninit(flags)?.write_pin_init(init)?.into())
    }

    /// Allocates an object to be filled later, and to be changed before it is shared.
    #[inline(always)]
    pub fn alloc_uninit(&self, flags: Flags) -> Result<UniqueSlabArc<MaybeUninit<T>>, AllocError> {
        self.alloc_uninit_on(NumaNode::NO_NODE, flags)
    }

    /// Like [`Self::alloc_uninit`], but prefers the memory of `node`.
    #[inline(always)]
    pub fn alloc_uninit_on(
        &self,
        node: NumaNode,
        flags: Flags,
    ) -> Result<UniqueSlabArc<MaybeUninit<T>>, AllocError> {
        let object = self.take(node, flags)?;
        // SAFETY: The object is new, and is of this cache.
        Ok(unsafe { UniqueSlabArc::from_new_object(object.as_ptr()) })
    }
}

/// Shares a `T` in an [`ArcCache`], as the kernel's `Arc` does in `kmalloc` memory.
///
/// The value is pinned, and the count saturates. The last pointer drops the value and frees the
/// object, in any context that `T`'s destructor allows.
///
/// # Examples
///
/// ```
/// use kernel::sync::{new_mutex, Mutex};
/// use rust_slab::{ArcCache, SlabArc, SlabArcBorrow};
///
/// #[pin_data]
/// struct Session {
///     #[pin]
///     requests: Mutex<u32>,
/// }
///
/// impl Session {
///     fn begin_request(self: SlabArcBorrow<'_, Self>) -> SlabArc<Self> {
///         *self.requests.lock() += 1;
///         self.into()
///     }
/// }
///
/// let sessions = ArcCache::<Session>::new(c"sessions")?;
/// let session = pin_init!(Session { requests <- new_mutex!(0) });
/// let session = sessions.pin_init(session, GFP_KERNEL)?;
///
/// let held_by_request = session.as_arc_borrow().begin_request();
/// drop(session);
/// assert_eq!(*held_by_request.requests.lock(), 1);
/// # Ok::<(), Error>(())
/// ```
///
/// # Invariants
///
/// `slot` is a live object of an [`ArcCache`], and holds a pinned `T`. This value owns one of the
/// references in its count.
#[repr(transparent)]
#[derive(CoercePointee)]
pub struct SlabArc<T: ?Sized> {
    slot: NonNull<Slot<T>>,
    _drops: PhantomData<T>,
}

// SAFETY: Any thread with a pointer can read the value, and can be the one that drops it.
unsafe impl<T: ?Sized + Send + Sync> Send for SlabArc<T> {}

// SAFETY: A shared pointer can be cloned, so this needs what `Send` needs.
unsafe impl<T: ?Sized + Send + Sync> Sync for SlabArc<T> {}

impl<T: ?Sized> SlabArc<T> {
    /// Takes over a reference.
    ///
    /// # Safety
    ///
    /// `slot` must satisfy the type's invariant, with a reference that the caller gives up.
    #[inline]
    pub(crate) unsafe fn from_slot(slot: *mut Slot<T>) -> Self {
        Self {
            // SAFETY: A live object is not at address 0.
            slot: unsafe { NonNull::new_unchecked(slot) },
            _drops: PhantomData,
        }
    }

    #[inline]
    fn slot(&self) -> &Slot<T> {
        // SAFETY: This reference keeps the slot, and a shared slot is never borrowed mutably.
        unsafe { self.slot.as_ref() }
    }

    /// Borrows the pointer, without touching the count.
    #[inline]
    pub fn as_arc_borrow(&self) -> SlabArcBorrow<'_, T> {
        // INVARIANT: `self` keeps its reference while it is borrowed.
        SlabArcBorrow {
            slot: self.slot,
            _arc: PhantomData,
        }
    }

    /// Returns the address of the value.
    #[inline]
    pub fn as_ptr(this: &Self) -> *const T {
        // SAFETY: The slot is live, so its field is in bounds.
        unsafe { &raw const (*this.slot.as_ptr()).value }
    }

    /// Tells whether both point to the same object.
    #[inline]
    pub fn ptr_eq(this: &Self, other: &Self) -> bool {
        ptr::addr_eq(this.slot.as_ptr(), other.slot.as_ptr())
    }

    /// Makes the pointer unique if it is the last, and otherwise drops it.
    #[inline]
    pub fn into_unique_or_drop(this: Self) -> Option<Pin<UniqueSlabArc<T>>> {
        let slot = ManuallyDrop::new(this).slot.as_ptr();
        // SAFETY: The reference that was not dropped keeps the slot until it is given up here.
        let count = unsafe { &(*slot).count };
        if !count.dec_and_test() {
            return None;
        }
        count.set(1);
        // SAFETY: That was the last reference, and the count is 1 again. The value stays pinned.
        Some(unsafe { UniqueSlabArc::from_slot(slot) }.into())
    }
}

impl<T> SlabArc<T> {
    /// Takes over the reference of a pointer that was forgotten.
    ///
    /// # Safety
    ///
    /// `value` must be from [`Self::as_ptr`] on that pointer, and be taken over once.
    #[inline]
    pub(crate) unsafe fn from_raw(value: *const T) -> Self {
        // SAFETY: The value lies in a slot, for which the caller has a reference.
        unsafe { Self::from_slot(slot_of(value).as_ptr()) }
    }
}

/// Finds the slot that a value lies in.
///
/// # Safety
///
/// `value` must be from [`SlabArc::as_ptr`], and its object must be live.
#[inline]
unsafe fn slot_of<T>(value: *const T) -> NonNull<Slot<T>> {
    // SAFETY: The value is a field of a live slot, which is not at address 0.
    unsafe { NonNull::new_unchecked(value.byte_sub(offset_of!(Slot<T>, value)).cast_mut().cast()) }
}

impl<T: ?Sized> Clone for SlabArc<T> {
    #[inline]
    fn clone(&self) -> Self {
        self.as_arc_borrow().into()
    }
}

impl<T: ?Sized> Drop for SlabArc<T> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: This reference keeps the slot until it is given up here. Only the count is
        // borrowed, since another thread may drop the value before the call returns.
        if unsafe { &(*self.slot.as_ptr()).count }.dec_and_test() {
            // SAFETY: That was the last reference. The box drops the value in place.
            drop(unsafe { ObjectBox::from_raw(self.slot.as_ptr()) });
        }
    }
}

impl<T: ?Sized> Deref for SlabArc<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.slot().value
    }
}

impl<T: ?Sized> AsRef<T> for SlabArc<T> {
    #[inline]
    fn as_ref(&self) -> &T {
        self
    }
}

/// Moving the pointer does not move the value.
impl<T: ?Sized> Unpin for SlabArc<T> {}

impl<T: ?Sized + fmt::Debug> fmt::Debug for SlabArc<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}

// SAFETY: The pointer is that of an object, which is not null and is aligned as a box's is.
unsafe impl<T> ForeignOwnable for SlabArc<T>
where
    Self: Lendable,
{
    const FOREIGN_ALIGN: usize = ObjectBox::<T>::FOREIGN_ALIGN;

    type Borrowed<'a>
        = SlabArcBorrow<'a, T>
    where
        Self: 'a;
    type BorrowedMut<'a>
        = SlabArcBorrow<'a, T>
    where
        Self: 'a;

    fn into_foreign(self) -> *mut c_void {
        ManuallyDrop::new(self).slot.as_ptr().cast()
    }

    unsafe fn from_foreign(ptr: *mut c_void) -> Self {
        // SAFETY: `into_foreign` gave up a reference to this slot, and it is taken back once.
        unsafe { Self::from_slot(ptr.cast()) }
    }

    unsafe fn borrow<'a>(ptr: *mut c_void) -> SlabArcBorrow<'a, T> {
        // INVARIANT: The foreign reference is not taken back during `'a`.
        SlabArcBorrow {
            // SAFETY: `into_foreign` returns no null pointer.
            slot: unsafe { NonNull::new_unchecked(ptr.cast()) },
            _arc: PhantomData,
        }
    }

    unsafe fn borrow_mut<'a>(ptr: *mut c_void) -> SlabArcBorrow<'a, T>
    where
        Self: 'a,
    {
        // SAFETY: The caller's requirements include those of `borrow`.
        unsafe { Self::borrow(ptr) }
    }
}

/// A borrowed [`SlabArc`].
///
/// It serves as `&SlabArc<T>` does, but points straight at the object. `into` makes a new `SlabArc`
/// of it.
///
/// # Invariants
///
/// A [`SlabArc`] of `slot` exists for `'a`.
#[repr(transparent)]
#[derive(CoercePointee)]
pub struct SlabArcBorrow<'a, T: ?Sized> {
    slot: NonNull<Slot<T>>,
    _arc: PhantomData<&'a ()>,
}

impl<T> SlabArcBorrow<'_, T> {
    /// Borrows a pointer, given the address of its value.
    ///
    /// # Safety
    ///
    /// `value` must be from [`SlabArc::as_ptr`], on a pointer that outlives the result.
    #[inline]
    pub(crate) unsafe fn from_raw(value: *const T) -> Self {
        Self {
            // SAFETY: That pointer keeps the object live.
            slot: unsafe { slot_of(value) },
            _arc: PhantomData,
        }
    }
}

impl<T: ?Sized> Clone for SlabArcBorrow<'_, T> {
    #[inline]
    fn clone(&self) -> Self {
        *self
    }
}

impl<T: ?Sized> Copy for SlabArcBorrow<'_, T> {}

impl<T: ?Sized> Deref for SlabArcBorrow<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: By the invariant a `SlabArc` keeps the slot, which is thus only ever shared.
        unsafe { &self.slot.as_ref().value }
    }
}

impl<T: ?Sized> From<SlabArcBorrow<'_, T>> for SlabArc<T> {
    #[inline]
    fn from(borrow: SlabArcBorrow<'_, T>) -> Self {
        // SAFETY: By the invariant the count is not 0, and the new pointer owns the increment.
        unsafe {
            borrow.slot.as_ref().count.inc();
            Self::from_slot(borrow.slot.as_ptr())
        }
    }
}
