// SPDX-License-Identifier: GPL-2.0

//! Values that exist from the module's load to its unload, and are reached without a lock.

use core::{
    ops::Deref,
    ptr,
    sync::atomic::{AtomicPtr, Ordering::*},
};
use kernel::alloc::KBox;

/// Proof that the module is being loaded, which is when [`Global`]s are installed.
pub(crate) struct Loading(());

impl Loading {
    /// Begins the module's load.
    ///
    /// # Safety
    ///
    /// Each [`Installed`] or other owner made with this must be dropped only when nothing that it
    /// owns is in use: after all clients, and all parts that use it, are gone.
    pub(crate) unsafe fn new() -> Self {
        Self(())
    }
}

/// A pointer whose target stays where it is while the pointer lives.
///
/// # Safety
///
/// `deref` must always give the same address, even after `self` has moved.
pub(crate) unsafe trait Stable: Deref<Target: Sized + Sync + 'static> {}

// SAFETY: A box's target does not move with the box.
unsafe impl<T: Sync + 'static> Stable for KBox<T> {}

// SAFETY: A box's target does not move with the box.
unsafe impl<T: Sync + 'static> Stable for core::pin::Pin<KBox<T>> {}

// SAFETY: An `Arc`'s target does not move with the `Arc`.
unsafe impl<T: Sync + 'static> Stable for kernel::sync::Arc<T> {}

/// A static that is set during load.
pub(crate) struct Global<T>(AtomicPtr<T>);

impl<T: Sync> Global<T> {
    /// Makes a static that has no value yet.
    pub(crate) const fn new() -> Self {
        Self(AtomicPtr::new(ptr::null_mut()))
    }

    /// Sets the value, until the result is dropped.
    pub(crate) fn install<P: Stable<Target = T>>(
        &'static self,
        pointer: P,
        _: &Loading,
    ) -> Installed<P> {
        self.0.store(ptr::from_ref(&*pointer).cast_mut(), Release);
        Installed {
            global: self,
            pointer,
        }
    }

    /// Returns the value, or nothing before it is installed and after it is dropped. Any context.
    #[inline(always)]
    pub(crate) fn get(&self) -> Option<&T> {
        // SAFETY: The pointer is null or that of a live `Installed`, which by the contract of
        // `Loading::new` outlives this reference.
        unsafe { self.0.load(Acquire).as_ref() }
    }
}

/// Owns the value of a [`Global`].
pub(crate) struct Installed<P: Stable> {
    global: &'static Global<P::Target>,
    pointer: P,
}

impl<P: Stable> Deref for Installed<P> {
    type Target = P::Target;

    fn deref(&self) -> &P::Target {
        &self.pointer
    }
}

impl<P: Stable> Drop for Installed<P> {
    fn drop(&mut self) {
        self.global.0.store(ptr::null_mut(), Release);
    }
}
