// SPDX-License-Identifier: GPL-2.0

//! A mutex that is held while a client's code runs.

use kernel::{
    prelude::*,
    sync::{LockClassKey, Mutex, MutexGuard},
};

/// A mutex that can have a lockdep class to itself.
///
/// If all caches shared a class, what one client locks in its callbacks would seem to be ordered
/// against every other cache. But lockdep has room for only so many classes.
#[pin_data]
pub(crate) struct CallbackMutex {
    #[pin]
    mutex: Mutex<()>,
    _own_class: Option<Pin<KBox<LockClassKey>>>,
}

impl CallbackMutex {
    /// Makes a mutex of the lockdep class `shared_class`, or with `own` of a new class. May sleep.
    pub(crate) fn new(
        name: &'static CStr,
        shared_class: Pin<&'static LockClassKey>,
        own: bool,
    ) -> Result<impl PinInit<Self>> {
        let own_class = own
            .then(|| KBox::pin_init(LockClassKey::new_dynamic(), GFP_KERNEL))
            .transpose()?;
        let class = own_class.as_ref().map_or(shared_class, |key| {
            // SAFETY: The key is pinned in its own allocation, and is dropped after the only lock
            // that has it.
            unsafe { Pin::new_unchecked(&*core::ptr::from_ref(&**key)) }
        });
        Ok(pin_init!(Self {
            mutex <- Mutex::new((), name, class),
            _own_class: own_class,
        }))
    }

    /// Waits for the mutex. May sleep.
    pub(crate) fn lock(&self) -> MutexGuard<'_, ()> {
        self.mutex.lock()
    }
}
