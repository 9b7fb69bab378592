// SPDX-License-Identifier: GPL-2.0

//! Lets the kernel's hrtimers take our pointers.

use crate::{ObjectBox, SlabArc, SlabArcBorrow};
use core::{mem::transmute, ptr::NonNull};
use kernel::{
    bindings::{self, hrtimer, hrtimer_restart},
    prelude::*,
    time::hrtimer::{
        HasHrTimer, HrTimer, HrTimerCallback, HrTimerCallbackContext, HrTimerHandle, HrTimerMode,
        HrTimerPointer, HrTimerRestart, RawHrTimerCallback,
    },
};

type Expires<T> = <<T as HasHrTimer<T>>::TimerMode as HrTimerMode>::Expires;

/// Calls `run` with the value that holds `timer` and the timer's context.
///
/// The kernel crate keeps the conversions of the context and of the result private, so this uses
/// `transmute`, which fails to compile if a size changes.
///
/// # Safety
///
/// `timer` must be that of a `T`, and the caller must be its callback.
#[inline]
unsafe fn call_back<T: HasHrTimer<T>>(
    timer: *mut hrtimer,
    run: impl FnOnce(*mut T, HrTimerCallbackContext<'_, T>) -> HrTimerRestart,
) -> hrtimer_restart {
    let timer = timer.cast::<HrTimer<T>>();
    // SAFETY: An `HrTimer` starts with its C timer, and this one lies in a `T`.
    let value = unsafe { T::timer_container_of(timer) };
    // SAFETY: A context is the pointer to a timer whose callback is running.
    let context = unsafe { transmute::<*mut HrTimer<T>, HrTimerCallbackContext<'_, T>>(timer) };
    // SAFETY: The discriminants are the C values.
    unsafe { transmute::<HrTimerRestart, hrtimer_restart>(run(value, context)) }
}

/// Stops the timer of `value`, waits for its callback, and says whether it was active.
///
/// # Safety
///
/// `value` must point to a valid `T`.
#[inline]
unsafe fn cancel<T: HasHrTimer<T>>(value: *const T) -> bool {
    // SAFETY: The value is valid, so its timer is set up. The C function does its own locking.
    unsafe { bindings::hrtimer_cancel(T::c_timer_ptr(value).cast_mut()) != 0 }
}

/// Owns a box whose timer was started. Dropping it cancels the timer, and then drops the box.
///
/// # Invariants
///
/// The pointer is that of a pinned [`ObjectBox`], which this value owns. Only the timer's callback
/// borrows the value.
pub struct SlabBoxHrTimerHandle<T: HasHrTimer<T>>(NonNull<T>);

// SAFETY: The handle owns a box, and any thread may cancel a timer.
unsafe impl<T: HasHrTimer<T> + Send> Send for SlabBoxHrTimerHandle<T> {}

// SAFETY: A shared handle gives access to nothing.
unsafe impl<T: HasHrTimer<T>> Sync for SlabBoxHrTimerHandle<T> {}

// SAFETY: `cancel` waits for the callback, and the drop calls it.
unsafe impl<T: HasHrTimer<T>> HrTimerHandle for SlabBoxHrTimerHandle<T> {
    fn cancel(&mut self) -> bool {
        // SAFETY: The handle owns the value.
        unsafe { cancel(self.0.as_ptr()) }
    }
}

impl<T: HasHrTimer<T>> Drop for SlabBoxHrTimerHandle<T> {
    fn drop(&mut self) {
        self.cancel();
        // SAFETY: The handle owns the box, and the callback has ended. The value does not move.
        drop(unsafe { ObjectBox::from_raw(self.0.as_ptr()) });
    }
}

impl<T> HrTimerPointer for Pin<ObjectBox<T>>
where
    T: Send + Sync + HasHrTimer<T> + for<'a> HrTimerCallback<Pointer<'a> = Self> + 'static,
{
    type TimerMode = T::TimerMode;
    type TimerHandle = SlabBoxHrTimerHandle<T>;

    fn start(self, expires: Expires<T>) -> Self::TimerHandle {
        // SAFETY: The value does not move, and a box is not null. The handle keeps the value until
        // it has cancelled the timer; if it is forgotten, the object is never reused.
        unsafe {
            let value = ObjectBox::into_raw(Pin::into_inner_unchecked(self));
            T::start(value, expires);
            SlabBoxHrTimerHandle(NonNull::new_unchecked(value))
        }
    }
}

impl<T> RawHrTimerCallback for Pin<ObjectBox<T>>
where
    T: HasHrTimer<T> + for<'a> HrTimerCallback<Pointer<'a> = Self> + 'static,
{
    type CallbackTarget<'a> = Pin<&'a mut T>;

    unsafe extern "C" fn run(timer: *mut hrtimer) -> hrtimer_restart {
        // SAFETY: `HrTimer::new` made this the callback of a timer in a `T`, and only `start` above
        // starts it. So a handle keeps the pinned value, and lets nothing else borrow it.
        unsafe {
            call_back(timer, |value: *mut T, context| {
                T::run(Pin::new_unchecked(&mut *value), context)
            })
        }
    }
}

/// Holds a reference to an object whose timer was started. Dropping it cancels the timer.
pub struct SlabArcHrTimerHandle<T: HasHrTimer<T>>(SlabArc<T>);

// SAFETY: `cancel` waits for the callback, and the drop calls it.
unsafe impl<T: HasHrTimer<T>> HrTimerHandle for SlabArcHrTimerHandle<T> {
    fn cancel(&mut self) -> bool {
        // SAFETY: The handle's reference keeps the value.
        unsafe { cancel(SlabArc::as_ptr(&self.0)) }
    }
}

impl<T: HasHrTimer<T>> Drop for SlabArcHrTimerHandle<T> {
    fn drop(&mut self) {
        self.cancel();
    }
}

impl<T> HrTimerPointer for SlabArc<T>
where
    T: Send + Sync + HasHrTimer<T> + for<'a> HrTimerCallback<Pointer<'a> = Self> + 'static,
{
    type TimerMode = T::TimerMode;
    type TimerHandle = SlabArcHrTimerHandle<T>;

    fn start(self, expires: Expires<T>) -> Self::TimerHandle {
        // SAFETY: The value is pinned, and the handle keeps it until it has cancelled the timer.
        unsafe { T::start(SlabArc::as_ptr(&self), expires) };
        SlabArcHrTimerHandle(self)
    }
}

impl<T> RawHrTimerCallback for SlabArc<T>
where
    T: HasHrTimer<T> + for<'a> HrTimerCallback<Pointer<'a> = Self> + 'static,
{
    type CallbackTarget<'a> = SlabArcBorrow<'a, T>;

    unsafe extern "C" fn run(timer: *mut hrtimer) -> hrtimer_restart {
        // SAFETY: `HrTimer::new` made this the callback of a timer in a `T`, and only `start` above
        // starts it. So a handle holds a reference until this call has returned.
        unsafe {
            call_back(timer, |value: *mut T, context| {
                T::run(SlabArcBorrow::from_raw(value), context)
            })
        }
    }
}
