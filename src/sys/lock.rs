// SPDX-License-Identifier: GPL-2.0

//! A spinlock that saves and disables interrupts. The kernel crate of Linux 7.2 has none.

use super::c;
use kernel::{
    bindings,
    prelude::*,
    sync::lock::{spinlock::SpinLockBackend, Backend, Guard, Lock},
};

/// A `spinlock_t` for every context in which `context::may_lock` holds. Nested guards must be
/// dropped in reverse order.
pub(crate) type IrqLock<T> = Lock<T, IrqSave>;

/// A hold of an [`IrqLock`].
pub(crate) type IrqGuard<'a, T> = Guard<'a, T, IrqSave>;

/// An initialiser for an [`IrqLock`], with a lockdep class of its own.
macro_rules! new_irq_lock {
    ($value:expr, $name:literal) => {
        $crate::sys::lock::IrqLock::new($value, $name, kernel::static_lock_class!())
    };
}
pub(crate) use new_irq_lock;

/// The back end of [`IrqLock`].
pub(crate) struct IrqSave;

// SAFETY: A `spinlock_t` gives mutual exclusion, and the default `relock` calls `lock`.
unsafe impl Backend for IrqSave {
    type State = bindings::spinlock_t;
    type GuardState = c_ulong;

    unsafe fn init(
        lock: *mut Self::State,
        name: *const c_char,
        key: *mut bindings::lock_class_key,
    ) {
        // SAFETY: The caller gives a writable lock, and a name and key that outlive it.
        unsafe { c::shim_spin_lock_init(lock.cast(), name, key.cast()) }
    }

    #[inline]
    unsafe fn lock(lock: *mut Self::State) -> c_ulong {
        // SAFETY: The caller has initialised the lock.
        unsafe { c::shim_spin_lock_irqsave(lock.cast()) }
    }

    unsafe fn try_lock(lock: *mut Self::State) -> Option<c_ulong> {
        let mut flags = 0;
        // SAFETY: The caller has initialised the lock, and `flags` is writable.
        unsafe { c::shim_spin_trylock_irqsave(lock.cast(), &mut flags) }.then_some(flags)
    }

    #[inline]
    unsafe fn unlock(lock: *mut Self::State, flags: &c_ulong) {
        // SAFETY: The caller holds the lock, and `flags` is what taking it returned.
        unsafe { c::shim_spin_unlock_irqrestore(lock.cast(), *flags) }
    }

    #[inline]
    unsafe fn assert_is_held(lock: *mut Self::State) {
        if cfg!(CONFIG_LOCKDEP) {
            // SAFETY: It is the same type of lock, and the caller has initialised it.
            unsafe { SpinLockBackend::assert_is_held(lock) }
        }
    }
}
