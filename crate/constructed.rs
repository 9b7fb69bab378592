// SPDX-License-Identifier: GPL-2.0

//! Caches whose objects stay set up while they are free.

use crate::{c, callback::as_callback, kind::Recipe, ObjectBox, ObjectCache};
use core::{
    marker::PhantomData,
    mem::{ManuallyDrop, MaybeUninit},
    ops::{Deref, DerefMut},
    ptr::{self, NonNull},
};
use kernel::{
    alloc::{AllocError, Flags, NumaNode},
    bindings::gfp_t,
    prelude::*,
    types::ForeignOwnable,
};

/// A type whose set-up is worth keeping from one user to the next.
///
/// The values of all objects in a slab are made with that slab, and dropped when it is given back.
/// `T`'s destructor runs in a task that may sleep, with one exception: if
/// [`construct`](Self::construct) fails, the slab's earlier values are dropped in the context of
/// that allocation. The destructor must not shrink its own cache.
///
/// # Examples
///
/// ```
/// use kernel::alloc::Flags;
/// use rust_slab::{Construct, ConstructedCache};
///
/// struct Scratch {
///     bytes: KVec<u8>,
/// }
///
/// impl Construct for Scratch {
///     fn construct(flags: Flags) -> impl PinInit<Self, Error> {
///         try_init!(Self { bytes: KVec::with_capacity(512, flags)? })
///     }
///
///     fn recycle(mut self: Pin<&mut Self>) {
///         self.bytes.clear();
///     }
/// }
///
/// let cache = ConstructedCache::<Scratch>::new(c"scratch")?;
/// cache.get(GFP_KERNEL)?.bytes.extend_from_slice(b"used", GFP_KERNEL)?;
///
/// let scratch = cache.get(GFP_KERNEL)?;
/// assert!(scratch.bytes.is_empty() && scratch.bytes.capacity() >= 512);
/// # Ok::<(), Error>(())
/// ```
pub trait Construct: Sized + Send + 'static {
    /// Sets up one object of a new slab.
    ///
    /// It runs in the context of the allocation that needs the slab, and gets its `flags`. An error
    /// fails that allocation.
    fn construct(flags: Flags) -> impl PinInit<Self, Error>;

    /// Makes the value ready for its next user, when a [`Lease`] is dropped.
    fn recycle(self: Pin<&mut Self>) {}
}

/// The [`Kind`](crate::Kind) of a [`ConstructedCache`].
pub enum Constructed {}

/// A cache whose every object, free or not, holds a pinned `T`. See [`Construct`].
pub type ConstructedCache<T> = ObjectCache<T, Constructed>;

impl<T: Construct> Recipe<T> for Constructed {
    const CTOR: Option<c::Ctor> = Some(ctor::<T>);
    const DTOR: Option<c::Dtor> = Some(dtor::<T>);
}

/// Builds the value of one object of a new slab. Returns 0 or an errno.
///
/// # Safety
///
/// `object` must be unused memory for a `T`, which stays until `dtor` if this returns 0.
unsafe extern "C" fn ctor<T: Construct>(object: *mut c_void, gfp: gfp_t, _: *mut c_void) -> c_int {
    // SAFETY: The slab is new, so nothing else refers to the object. `write_pin_init` demands
    // `'static`, but the reference does not leave this function.
    let object: &'static mut MaybeUninit<T> = unsafe { &mut *object.cast() };
    let mut errno = 0;
    as_callback(|| {
        if let Err(error) = object.write_pin_init(T::construct(c::flags(gfp))) {
            errno = error.to_errno();
        }
    });
    errno
}

/// Drops the value of one object of a slab that is being given back.
///
/// # Safety
///
/// `object` must hold a `T` that nobody uses again.
unsafe extern "C" fn dtor<T: Construct>(object: *mut c_void, _: *mut c_void) {
    // SAFETY: `ctor` made the value, and its slab is being given back, so no lease has it. `T` is
    // `Send`, so any thread may drop it.
    as_callback(|| unsafe { ptr::drop_in_place(object.cast::<T>()) });
}

impl<T: Construct> ObjectCache<T, Constructed> {
    /// Takes an object, whose value is as `construct` or the last `recycle` left it.
    #[inline(always)]
    pub fn get(&self, flags: Flags) -> Result<Lease<T>, AllocError> {
        self.get_on(NumaNode::NO_NODE, flags)
    }

    /// Like [`Self::get`], but prefers the memory of `node`.
    #[inline(always)]
    pub fn get_on(&self, node: NumaNode, flags: Flags) -> Result<Lease<T>, AllocError> {
        // INVARIANT: The cache has a constructor, so it never zeroes or poisons an object.
        Ok(Lease {
            object: self.take(node, flags)?.cast(),
            _lends: PhantomData,
        })
    }
}

/// The use of one object of a [`ConstructedCache`].
///
/// Dropping the lease calls [`Construct::recycle`] and frees the object. The value is not dropped,
/// but stays in the object for its next user.
///
/// # Invariants
///
/// `object` is a live object of the cache, is owned by this value, and holds a pinned `T`.
pub struct Lease<T: Construct> {
    object: NonNull<T>,
    /// Makes the type invariant in `T`, because the value passes on to the next user.
    _lends: PhantomData<fn(T) -> T>,
}

// SAFETY: `T` is `Send`, and any thread may free an object.
unsafe impl<T: Construct> Send for Lease<T> {}

// SAFETY: A shared lease gives only `&T`.
unsafe impl<T: Construct + Sync> Sync for Lease<T> {}

impl<T: Construct> Lease<T> {
    /// Borrows the value, pinned.
    #[inline]
    pub fn as_mut(&mut self) -> Pin<&mut T> {
        // SAFETY: The lease owns the object, which holds a `T`. The value never moves, and the
        // cache drops it before it releases the memory.
        unsafe { Pin::new_unchecked(self.object.as_mut()) }
    }
}

impl<T: Construct> Deref for Lease<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: The lease owns the object, which holds a `T`, and `&self` rules out `as_mut`.
        unsafe { self.object.as_ref() }
    }
}

impl<T: Construct + Unpin> DerefMut for Lease<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        self.as_mut().get_mut()
    }
}

impl<T: Construct> Drop for Lease<T> {
    #[inline]
    fn drop(&mut self) {
        self.as_mut().recycle();
        // SAFETY: The lease owns the object. It still holds a `T`, which this cache expects of a
        // free object.
        unsafe { c::__rust_slab_free_object(self.object.as_ptr().cast()) }
    }
}

// SAFETY: An object is never null, and is aligned as that of a box is.
unsafe impl<T: Construct> ForeignOwnable for Lease<T> {
    const FOREIGN_ALIGN: usize = ObjectBox::<T>::FOREIGN_ALIGN;

    type Borrowed<'a> = &'a T;
    type BorrowedMut<'a> = Pin<&'a mut T>;

    fn into_foreign(self) -> *mut c_void {
        ManuallyDrop::new(self).object.as_ptr().cast()
    }

    unsafe fn from_foreign(ptr: *mut c_void) -> Self {
        // INVARIANT: `into_foreign` gave up the lease of this object, and it is taken back once.
        Self {
            // SAFETY: `into_foreign` returns no null pointer.
            object: unsafe { NonNull::new_unchecked(ptr.cast()) },
            _lends: PhantomData,
        }
    }

    unsafe fn borrow<'a>(ptr: *mut c_void) -> &'a T {
        // SAFETY: The object is leased until `from_foreign`, and has no mutable borrow during `'a`.
        unsafe { &*ptr.cast() }
    }

    unsafe fn borrow_mut<'a>(ptr: *mut c_void) -> Pin<&'a mut T> {
        // SAFETY: The object is leased until `from_foreign`, and has no other borrow during `'a`.
        // Its value is pinned.
        unsafe { Pin::new_unchecked(&mut *ptr.cast()) }
    }
}
