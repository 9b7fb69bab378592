// SPDX-License-Identifier: GPL-2.0

//! Lets the kernel's work queues take our pointers, for `Work` and `DelayedWork` alike.

use crate::{ObjectBox, SlabArc};
use core::mem::ManuallyDrop;
use kernel::{
    bindings::work_struct,
    prelude::*,
    workqueue::{
        HasDelayedWork, HasWork, RawDelayedWorkItem, RawWorkItem, Work, WorkItem, WorkItemPointer,
    },
};

/// Finds the `work_struct` in a value.
///
/// # Safety
///
/// `value` must point to a valid `T`.
#[inline]
unsafe fn work_of<T: HasWork<T, ID>, const ID: u64>(value: *mut T) -> *mut work_struct {
    // SAFETY: The value is valid, and so is its field.
    unsafe { Work::raw_get(T::raw_get_work(value)) }
}

// SAFETY: The box is leaked before the closure gets its `work_struct`, and only `run` takes it
// back.
unsafe impl<T, const ID: u64> RawWorkItem<ID> for Pin<ObjectBox<T>>
where
    T: WorkItem<ID, Pointer = Self> + HasWork<T, ID>,
{
    type EnqueueOutput = ();

    unsafe fn __enqueue<F: FnOnce(*mut work_struct) -> bool>(self, queue_work_on: F) {
        // SAFETY: The value does not move, and `run` pins the box again.
        let value = ObjectBox::into_raw(unsafe { Pin::into_inner_unchecked(self) });
        // Queueing fails only for work that is queued already. This work is not, because a queue
        // would then own the box.
        // SAFETY: The box held a valid value.
        queue_work_on(unsafe { work_of(value) });
    }
}

// SAFETY: `Work::new` sets the function of `T::Pointer`, and the bound says that is this one.
unsafe impl<T, const ID: u64> WorkItemPointer<ID> for Pin<ObjectBox<T>>
where
    T: WorkItem<ID, Pointer = Self> + HasWork<T, ID>,
{
    unsafe extern "C" fn run(work: *mut work_struct) {
        // SAFETY: `__enqueue` took `work` from the value of a box that it leaked.
        let object = unsafe { ObjectBox::from_raw(T::work_container_of(work.cast())) };
        T::run(ObjectBox::into_pin(object));
    }
}

// SAFETY: By `HasDelayedWork`, the `work_struct` is that of a `delayed_work` in the same value.
unsafe impl<T, const ID: u64> RawDelayedWorkItem<ID> for Pin<ObjectBox<T>> where
    T: WorkItem<ID, Pointer = Self> + HasDelayedWork<T, ID>
{
}

// SAFETY: The reference is kept during the closure. If that succeeds, only `run` takes it back.
unsafe impl<T, const ID: u64> RawWorkItem<ID> for SlabArc<T>
where
    T: WorkItem<ID, Pointer = Self> + HasWork<T, ID>,
{
    /// The pointer comes back if the work was queued already.
    type EnqueueOutput = Result<(), Self>;

    unsafe fn __enqueue<F>(self, queue_work_on: F) -> Self::EnqueueOutput
    where
        F: FnOnce(*mut work_struct) -> bool,
    {
        let this = ManuallyDrop::new(self);
        // SAFETY: The pointer keeps its value valid.
        if queue_work_on(unsafe { work_of(SlabArc::as_ptr(&this).cast_mut()) }) {
            Ok(())
        } else {
            Err(ManuallyDrop::into_inner(this))
        }
    }
}

// SAFETY: `Work::new` sets the function of `T::Pointer`, and the bound says that is this one.
unsafe impl<T, const ID: u64> WorkItemPointer<ID> for SlabArc<T>
where
    T: WorkItem<ID, Pointer = Self> + HasWork<T, ID>,
{
    unsafe extern "C" fn run(work: *mut work_struct) {
        // SAFETY: `__enqueue` took `work` from the value of a pointer that it leaked.
        T::run(unsafe { SlabArc::from_raw(T::work_container_of(work.cast())) });
    }
}

// SAFETY: By `HasDelayedWork`, the `work_struct` is that of a `delayed_work` in the same value.
unsafe impl<T, const ID: u64> RawDelayedWorkItem<ID> for SlabArc<T> where
    T: WorkItem<ID, Pointer = Self> + HasDelayedWork<T, ID>
{
}
