// SPDX-License-Identifier: GPL-2.0

//! Objects that are dropped after an RCU grace period.

use crate::{c, features::Lendable, kind::Recipe, Cache, ObjectCache, SlabBox};
use core::{
    alloc::Layout,
    marker::PhantomData,
    mem::{ManuallyDrop, MaybeUninit},
    ops::Deref,
    ptr::{self, NonNull},
    sync::atomic::{
        AtomicPtr,
        Ordering::{Acquire, SeqCst},
    },
};
use kernel::{
    alloc::{Flags, NumaNode},
    bindings,
    prelude::*,
    sync::rcu,
    types::{ForeignOwnable, Opaque},
};

/// One object. `head` comes last so that `value` has the alignment that the builder asked for.
#[pin_data]
#[repr(C)]
struct Slot<T> {
    #[pin]
    value: T,
    head: Opaque<bindings::callback_head>,
}

/// The [`Kind`](crate::Kind) of an [`RcuCache`].
pub enum Rcu {}

/// A cache of [`RcuBox`]es. Each object is a `T` and two words, rounded up to `T`'s alignment.
///
/// Dropping the cache waits for the values whose drop is pending.
pub type RcuCache<T> = Cache<T, Rcu>;

impl<T: Send + 'static> Recipe<T> for Rcu {
    const LAYOUT: Layout = Layout::new::<Slot<T>>();
    const DEFERS: bool = true;
}

impl<T: Send + 'static> Cache<T, Rcu> {
    /// Makes a new object from a value or any initializer. The value never moves again.
    #[inline]
    pub fn alloc<E>(&self, init: impl PinInit<T, E>, flags: Flags) -> Result<RcuBox<'_, T>>
    where
        Error: From<E>,
    {
        self.alloc_on(NumaNode::NO_NODE, init, flags)
    }

    /// Like `alloc`, but prefers the memory of `node`.
    #[inline]
    pub fn alloc_on<E>(
        &self,
        node: NumaNode,
        init: impl PinInit<T, E>,
        flags: Flags,
    ) -> Result<RcuBox<'_, T>>
    where
        Error: From<E>,
    {
        let slot = self.take(node, flags)?.cast::<Slot<T>>();
        // SAFETY: The object is new and has the layout of a `Slot<T>`.
        let empty = unsafe { SlabBox::<MaybeUninit<Slot<T>>>::from_raw(slot.as_ptr().cast()) };
        let slot_init = pin_init!(Slot { value <- init, head: Opaque::uninit() }? E);
        let filled = empty.write_pin_init(slot_init)?;
        core::mem::forget(filled);
        // INVARIANT: The slot holds a pinned value, and the box that owned it is forgotten.
        Ok(RcuBox {
            slot,
            _cache: PhantomData,
        })
    }
}

impl<T: Send + 'static> ObjectCache<T, Rcu> {
    /// Makes a new object from a value or any initializer. The value never moves again.
    #[inline]
    pub fn alloc<E>(&self, init: impl PinInit<T, E>, flags: Flags) -> Result<RcuBox<'static, T>>
    where
        Error: From<E>,
    {
        self.alloc_on(NumaNode::NO_NODE, init, flags)
    }

    /// Like `alloc`, but prefers the memory of `node`.
    #[inline]
    pub fn alloc_on<E>(
        &self,
        node: NumaNode,
        init: impl PinInit<T, E>,
        flags: Flags,
    ) -> Result<RcuBox<'static, T>>
    where
        Error: From<E>,
    {
        let object = self.cache().alloc_on(node, init, flags)?;
        // INVARIANT: The slot was that box's, and this cache ends only after its objects.
        Ok(RcuBox {
            slot: ManuallyDrop::new(object).slot,
            _cache: PhantomData,
        })
    }
}

/// Owns a `T` that readers may still see. Dropping the box drops the `T` after a grace period.
///
/// `T`'s destructor runs in softirq context, so it must not sleep. It may drop a cache or a pool.
/// The box gives only `&T`.
///
/// # Invariants
///
/// `slot` is a live object of the cache, is owned by this value, and holds a pinned `T`. RCU
/// readers may hold references to that.
pub struct RcuBox<'c, T: Send + 'static> {
    slot: NonNull<Slot<T>>,
    _cache: PhantomData<&'c RcuCache<T>>,
}

// SAFETY: The value is `Send`. It must be `Sync` too, as readers on the old thread may still use
// it.
unsafe impl<T: Send + Sync> Send for RcuBox<'_, T> {}

// SAFETY: A shared box gives only `&T`.
unsafe impl<T: Send + Sync> Sync for RcuBox<'_, T> {}

impl<T: Send> Deref for RcuBox<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: The box owns the slot, which holds a `T`, and nobody gets `&mut` to that.
        unsafe { &(*self.slot.as_ptr()).value }
    }
}

impl<T: Send> Drop for RcuBox<'_, T> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: The box owns the slot, and readers do not touch its head. Destroying the cache
        // waits for the callback, and so does the unloading of any module.
        unsafe {
            let head = (&raw mut (*self.slot.as_ptr()).head).cast();
            c::__rust_slab_queue_rcu_drop(head, callback::<T, false>, callback::<T, true>);
        }
    }
}

// SAFETY: An object is never null, and is aligned as that of a box is.
unsafe impl<T: Send> ForeignOwnable for RcuBox<'_, T>
where
    Self: Lendable,
{
    const FOREIGN_ALIGN: usize = SlabBox::<T>::FOREIGN_ALIGN;

    type Borrowed<'a>
        = &'a T
    where
        Self: 'a;
    /// Shared, since RCU readers may still see the value.
    type BorrowedMut<'a>
        = &'a T
    where
        Self: 'a;

    fn into_foreign(self) -> *mut c_void {
        ManuallyDrop::new(self).slot.as_ptr().cast()
    }

    unsafe fn from_foreign(ptr: *mut c_void) -> Self {
        // INVARIANT: `into_foreign` gave up the box of this slot, and it is taken back once.
        Self {
            // SAFETY: `into_foreign` returns no null pointer.
            slot: unsafe { NonNull::new_unchecked(ptr.cast()) },
            _cache: PhantomData,
        }
    }

    unsafe fn borrow<'a>(ptr: *mut c_void) -> &'a T {
        // SAFETY: The slot holds a `T` until after `from_foreign`, and nobody gets `&mut` to that.
        unsafe { &(*ptr.cast::<Slot<T>>()).value }
    }

    unsafe fn borrow_mut<'a>(ptr: *mut c_void) -> &'a T
    where
        Self: 'a,
    {
        // SAFETY: The caller's requirements include those of `borrow`.
        unsafe { Self::borrow(ptr) }
    }
}

/// The RCU callback. An `rcu_head` has no room for the drop's phase, so each phase has its own.
///
/// # Safety
///
/// As for [`drop_slot`].
unsafe extern "C" fn callback<T: Send, const ODD: bool>(head: *mut bindings::callback_head) {
    // SAFETY: RCU calls this once for each dropped box, after the last reader has left.
    unsafe { c::__rust_slab_run_rcu_drop(head, drop_slot::<T>, ODD) }
}

/// Drops the value, and frees the object.
///
/// # Safety
///
/// `head` must be that of a dropped box's `Slot<T>`, which no reader can see any more.
unsafe extern "C" fn drop_slot<T: Send>(head: *mut bindings::callback_head) {
    // SAFETY: The head lies in a live `Slot<T>` whose box and readers are gone, so this is its only
    // owner. `T` is `Send`, so any CPU may drop it.
    drop(unsafe {
        let slot = head.byte_sub(core::mem::offset_of!(Slot<T>, head));
        SlabBox::from_raw(slot.cast::<Slot<T>>())
    });
}

/// Holds an [`RcuBox`] or nothing, and can be read without a lock while it is replaced.
///
/// # Examples
///
/// ```
/// use kernel::sync::rcu;
/// use rust_slab::{RcuCache, RcuCell};
///
/// struct Route {
///     gateway: u32,
/// }
///
/// let routes = KBox::pin_init(RcuCache::<Route>::builder(c"routes").build(), GFP_KERNEL)?;
/// let current = RcuCell::new(Some(routes.alloc(Route { gateway: 1 }, GFP_KERNEL)?));
/// let next = routes.alloc(Route { gateway: 2 }, GFP_KERNEL)?;
///
/// let guard = rcu::read_lock();
/// let old = current.read(&guard).ok_or(ENOENT)?;
/// drop(current.replace(Some(next)));
///
/// // The old route stays until `guard` is gone.
/// assert_eq!(old.gateway, 1);
/// assert_eq!(current.read(&guard).map(|route| route.gateway), Some(2));
/// # Ok::<(), Error>(())
/// ```
///
/// # Invariants
///
/// `slot` is null, or came from a box that this value owns.
pub struct RcuCell<'c, T: Send + 'static> {
    slot: AtomicPtr<Slot<T>>,
    /// Makes the type invariant in `'c`. Otherwise `replace` would take a box of a shorter-lived
    /// cache.
    _box: PhantomData<*mut RcuBox<'c, T>>,
}

// SAFETY: It owns a box, which is `Send` with these bounds.
unsafe impl<T: Send + Sync> Send for RcuCell<'_, T> {}

// SAFETY: Sharing the cell shares the value and lets other threads take the box, atomically.
unsafe impl<T: Send + Sync> Sync for RcuCell<'_, T> {}

impl<'c, T: Send> RcuCell<'c, T> {
    /// Makes a cell.
    #[inline]
    pub fn new(value: Option<RcuBox<'c, T>>) -> Self {
        Self {
            slot: AtomicPtr::new(Self::into_slot(value)),
            _box: PhantomData,
        }
    }

    /// Borrows the current value for the rest of a read-side critical section.
    ///
    /// Do not sleep under the guard: the value could be freed, and the types cannot prevent that.
    #[inline]
    pub fn read<'a>(&'a self, _guard: &'a rcu::Guard) -> Option<&'a T> {
        let slot = NonNull::new(self.slot.load(Acquire))?;
        // SAFETY: The slot was in the cell during this critical section, so the grace period that
        // starts when its box is dropped cannot end before the section does.
        Some(unsafe { &(*slot.as_ptr()).value })
    }

    /// Publishes `value`, and returns what was there.
    #[inline]
    pub fn replace(&self, value: Option<RcuBox<'c, T>>) -> Option<RcuBox<'c, T>> {
        let slot = NonNull::new(self.slot.swap(Self::into_slot(value), SeqCst))?;
        // INVARIANT: The cell owned this box, and the exchange gave it to one caller.
        Some(RcuBox {
            slot,
            _cache: PhantomData,
        })
    }

    /// Takes the slot out of a box, without dropping its value.
    #[inline]
    fn into_slot(value: Option<RcuBox<'c, T>>) -> *mut Slot<T> {
        match value {
            Some(value) => ManuallyDrop::new(value).slot.as_ptr(),
            None => ptr::null_mut(),
        }
    }
}

impl<T: Send> Drop for RcuCell<'_, T> {
    fn drop(&mut self) {
        self.replace(None);
    }
}
