// SPDX-License-Identifier: GPL-2.0

//! A spinlock for code that runs inside the kernel's allocators, in any context.
//!
//! The kernel's raw spinlock would deadlock if an NMI or a probe took it on the CPU that holds it.
//! This one notices that, and fails. It is a leaf: its holder takes no other lock.

use super::context;
use core::{
    cell::UnsafeCell,
    sync::atomic::{AtomicU32, Ordering::*},
};

const NOBODY: u32 = 0;

/// A value, and one more than the number of the CPU that is using it.
pub(crate) struct NmiLock<T> {
    holder: AtomicU32,
    value: UnsafeCell<T>,
}

// SAFETY: `with` lets one CPU at a time use the value.
unsafe impl<T: Send> Sync for NmiLock<T> {}

impl<T> NmiLock<T> {
    /// Makes a lock that nobody holds.
    pub(crate) const fn new(value: T) -> Self {
        Self {
            holder: AtomicU32::new(NOBODY),
            value: UnsafeCell::new(value),
        }
    }

    /// Returns the value, which nobody else can be using.
    pub(crate) fn get_mut(&mut self) -> &mut T {
        self.value.get_mut()
    }

    /// Runs `work` with interrupts off. Fails if this call has interrupted the lock's holder.
    pub(crate) fn with<R>(&self, work: impl FnOnce(&mut T) -> Option<R>) -> Option<R> {
        context::without_interrupts(|cpu| {
            let us = cpu + 1;
            if self.holder.load(Relaxed) == us {
                return None;
            }
            while (self.holder)
                .compare_exchange_weak(NOBODY, us, Acquire, Relaxed)
                .is_err()
            {
                while self.holder.load(Relaxed) != NOBODY {
                    core::hint::spin_loop();
                }
            }
            // SAFETY: This CPU holds the lock, and a call that interrupts this one does not get here.
            let result = work(unsafe { &mut *self.value.get() });
            self.holder.store(NOBODY, Release);
            result
        })
    }
}
