// SPDX-License-Identifier: GPL-2.0

//! Objects that are dropped after an RCU grace period.

use crate::{c, kind::Recipe, ObjectBox, ObjectCache};
use core::{
    alloc::Layout,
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

/// The layout of one object. `value` comes first, so that it has the alignment of the object.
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
/// An object stays live until its value has been dropped, a grace period after its box.
pub type RcuCache<T> = ObjectCache<T, Rcu>;

impl<T: Send + 'static> Recipe<T> for Rcu {
    const LAYOUT: Layout = Layout::new::<Slot<T>>();
}

impl<T: Send + 'static> ObjectCache<T, Rcu> {
    /// Makes a new object from a value or any initializer. The value never moves again.
    #[inline(always)]
    pub fn alloc<E>(&self, init: impl PinInit<T, E>, flags: Flags) -> Result<RcuBox<T>>
    where
        Error: From<E>,
    {
        self.alloc_on(NumaNode::NO_NODE, init, flags)
    }

    /// Like `alloc`, but prefers the memory of `node`.
    #[inline(always)]
    pub fn alloc_on<E>(
        &self,
        node: NumaNode,
        init: impl PinInit<T, E>,
        flags: Flags,
    ) -> Result<RcuBox<T>>
    where
        Error: From<E>,
    {
        let slot = self.take(node, flags)?.cast::<Slot<T>>();
        // SAFETY: The object is new and has the layout of a `Slot<T>`.
        let empty = unsafe { ObjectBox::<MaybeUninit<Slot<T>>>::from_raw(slot.as_ptr().cast()) };
        let slot_init = pin_init!(Slot { value <- init, head: Opaque::uninit() }? E);
        let filled = empty.write_pin_init(slot_init)?;
        core::mem::forget(filled);
        // INVARIANT: The slot holds a pinned value, and the box that owned it is forgotten.
        Ok(RcuBox { slot })
    }
}

/// Owns a `T` that readers may still see. Dropping the box drops the `T` after a grace period.
///
/// `T`'s destructor runs in softirq context, so it must not sleep. It may drop a cache. The box
/// gives only `&T`, because readers may be using the value too.
///
/// # Invariants
///
/// `slot` is a live object of the cache, is owned by this value, and holds a pinned `T`. RCU
/// readers may hold references to that.
pub struct RcuBox<T: Send + 'static> {
    slot: NonNull<Slot<T>>,
}

// SAFETY: The value is `Send`. It must be `Sync` too, as readers on the old thread may still use
// it.
unsafe impl<T: Send + Sync> Send for RcuBox<T> {}

// SAFETY: A shared box gives only `&T`.
unsafe impl<T: Send + Sync> Sync for RcuBox<T> {}

impl<T: Send + 'static> Deref for RcuBox<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: The box owns the slot, which holds a `T`, and nobody gets `&mut` to that.
        unsafe { &(*self.slot.as_ptr()).value }
    }
}

impl<T: Send + 'static> Drop for RcuBox<T> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: The box owns the slot, and readers do not touch its head. The cache stays until
        // the callback has freed the slot, and the unloading of any module waits for the callback.
        unsafe {
            let head = (&raw mut (*self.slot.as_ptr()).head).cast();
            c::__rust_slab_queue_rcu_drop(head, callback::<T, false>, callback::<T, true>);
        }
    }
}

// SAFETY: An object is never null, and is aligned as that of a box is.
unsafe impl<T: Send + 'static> ForeignOwnable for RcuBox<T> {
    const FOREIGN_ALIGN: usize = ObjectBox::<T>::FOREIGN_ALIGN;

    type Borrowed<'a> = &'a T;
    /// Even this borrow is shared, because RCU readers may still see the value.
    type BorrowedMut<'a> = &'a T;

    fn into_foreign(self) -> *mut c_void {
        ManuallyDrop::new(self).slot.as_ptr().cast()
    }

    unsafe fn from_foreign(ptr: *mut c_void) -> Self {
        // INVARIANT: `into_foreign` gave up the box of this slot, and it is taken back once.
        Self {
            // SAFETY: `into_foreign` returns no null pointer.
            slot: unsafe { NonNull::new_unchecked(ptr.cast()) },
        }
    }

    unsafe fn borrow<'a>(ptr: *mut c_void) -> &'a T {
        // SAFETY: The slot holds a `T` until after `from_foreign`, and nobody gets `&mut` to that.
        unsafe { &(*ptr.cast::<Slot<T>>()).value }
    }

    unsafe fn borrow_mut<'a>(ptr: *mut c_void) -> &'a T {
        // SAFETY: The caller's requirements include those of `borrow`.
        unsafe { Self::borrow(ptr) }
    }
}

/// The RCU callback that drops a value.
///
/// `rust_slab.ko` sorts pending drops into two phases, so that unloading can wait for the older
/// ones. An `rcu_head` has no room to store the phase, so there is one callback for each.
///
/// # Safety
///
/// The requirements of [`drop_slot`] apply.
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
        ObjectBox::from_raw(slot.cast::<Slot<T>>())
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
/// let routes = RcuCache::<Route>::new(c"routes")?;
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
pub struct RcuCell<T: Send + 'static> {
    slot: AtomicPtr<Slot<T>>,
}

// SAFETY: It owns a box, which is `Send` with these bounds.
unsafe impl<T: Send + Sync> Send for RcuCell<T> {}

// SAFETY: Sharing the cell shares the value and lets other threads take the box, atomically.
unsafe impl<T: Send + Sync> Sync for RcuCell<T> {}

impl<T: Send + 'static> RcuCell<T> {
    /// Makes a cell that holds `value`.
    #[inline]
    pub fn new(value: Option<RcuBox<T>>) -> Self {
        Self {
            slot: AtomicPtr::new(Self::into_slot(value)),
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

    /// Makes `value` the one that new readers see, and returns the box that was there before.
    #[inline]
    pub fn replace(&self, value: Option<RcuBox<T>>) -> Option<RcuBox<T>> {
        let slot = NonNull::new(self.slot.swap(Self::into_slot(value), SeqCst))?;
        // INVARIANT: The cell owned this box, and the exchange gave it to one caller.
        Some(RcuBox { slot })
    }

    /// Takes the slot out of a box, without dropping its value.
    #[inline]
    fn into_slot(value: Option<RcuBox<T>>) -> *mut Slot<T> {
        match value {
            Some(value) => ManuallyDrop::new(value).slot.as_ptr(),
            None => ptr::null_mut(),
        }
    }
}

impl<T: Send + 'static> Drop for RcuCell<T> {
    fn drop(&mut self) {
        self.replace(None);
    }
}
