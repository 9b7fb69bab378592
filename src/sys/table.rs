// SPDX-License-Identifier: GPL-2.0

//! The table of all caches, by id.
//!
//! Reclaim walks it, so no lock of it is held while memory is allocated or an entry is in use.
//! Instead each entry counts its *visits*, and removal waits for them to end.

use super::{c, context, global::Stable};
use core::{
    marker::PhantomData,
    ops::Deref,
    ptr::NonNull,
    sync::atomic::{AtomicPtr, AtomicUsize, Ordering::*},
};
use kernel::{error::to_result, prelude::*};

#[pin_data]
#[repr(C)]
struct Entry<T> {
    #[pin]
    value: T,
    visits: AtomicUsize,
}

/// A copy of the start of the table, for the fast path. Ids are handed out from the lowest up.
/// An entry stays here while it is hidden, until it is dropped.
static FIRST_ENTRIES: [AtomicPtr<c_void>; 1000] =
    [const { AtomicPtr::new(core::ptr::null_mut()) }; 1000];

fn set_first_entry(id: u32, entry: *mut c_void) {
    FIRST_ENTRIES
        .get(id as usize)
        .inspect(|copy| copy.store(entry, Release));
}

/// The type that the table holds.
///
/// # Safety
///
/// There is one table, so only one type may implement this.
pub(crate) unsafe trait Listed: Sized + Send + Sync + 'static {
    /// Ids are below this.
    const IDS: u32;
}

/// An id that no other entry has or can get while this lives.
pub(crate) struct Id<T>(u32, PhantomData<T>);

impl<T: Listed> Id<T> {
    /// The lowest free id. May sleep.
    pub(crate) fn new() -> Result<Self> {
        let mut id = 0;
        // SAFETY: `id` is writable.
        to_result(unsafe { c::shim_table_reserve(&mut id, T::IDS) }).map_err(|_| ENOMEM)?;
        Ok(Self(id, PhantomData))
    }

    pub(crate) fn number(&self) -> u32 {
        self.0
    }
}

impl<T> Drop for Id<T> {
    fn drop(&mut self) {
        set_first_entry(self.0, core::ptr::null_mut());
        // SAFETY: The id is reserved, and has no entry.
        unsafe { c::shim_table_erase(self.0) }
    }
}

/// An entry that is not in the table, and that nobody is visiting. Needs a context that may sleep.
pub(crate) struct Hidden<T> {
    /// Dropped first, so that nothing points to the entry when that is.
    id: Id<T>,
    entry: Pin<KBox<Entry<T>>>,
}

impl<T: Listed> Hidden<T> {
    pub(crate) fn new(id: Id<T>, value: impl PinInit<T, Error>) -> Result<Self> {
        let entry = try_pin_init!(Entry::<T> { value <- value, visits: AtomicUsize::new(0) });
        Ok(Self {
            entry: KBox::try_pin_init(entry, GFP_KERNEL)?,
            id,
        })
    }

    /// Hands the entry to the table.
    pub(crate) fn show(self) -> Visit<T> {
        self.entry.visits.store(1, Relaxed);
        // SAFETY: The entry is not moved; `hide` pins it again.
        let entry = NonNull::from(KBox::leak(unsafe { Pin::into_inner_unchecked(self.entry) }));
        let id = core::mem::ManuallyDrop::new(self.id).0;
        set_first_entry(id, entry.as_ptr().cast());
        // SAFETY: The id is reserved, and the entry lives until `hide` has taken it out.
        unsafe { c::shim_table_set(id, entry.as_ptr().cast()) };
        Visit { entry, id }
    }
}

impl<T> Deref for Hidden<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.entry.value
    }
}

/// Keeps an entry alive.
pub(crate) struct Visit<T> {
    entry: NonNull<Entry<T>>,
    id: u32,
}

// SAFETY: A visit is a shared reference with an atomic count.
unsafe impl<T: Sync> Send for Visit<T> {}
// SAFETY: As above.
unsafe impl<T: Sync> Sync for Visit<T> {}
// SAFETY: The entry is on the heap.
unsafe impl<T: Listed> Stable for Visit<T> {}

impl<T: Listed> Visit<T> {
    fn first_in(mut id: u32, last: u32) -> Option<Self> {
        /// # Safety
        ///
        /// `entry` is in the table, whose lock is held.
        unsafe extern "C" fn hold<T>(entry: *mut c_void) {
            // SAFETY: `hide` takes an entry out under that lock before it reads the count.
            unsafe { &*entry.cast::<Entry<T>>() }
                .visits
                .fetch_add(1, Relaxed);
        }
        // SAFETY: `id` is writable, and the shim calls `hold` as it requires.
        let entry = unsafe { c::shim_table_find(&mut id, last, Some(hold::<T>)) };
        Some(Self {
            entry: NonNull::new(entry.cast())?,
            id,
        })
    }

    /// Needs `context::may_lock`.
    pub(crate) fn to(id: u32) -> Option<Self> {
        Self::first_in(id, id)
    }

    /// The entry with the lowest id that is `id` or higher. Needs `context::may_lock`.
    pub(crate) fn at_least(id: u32) -> Option<Self> {
        Self::first_in(id, T::IDS)
    }

    /// Every entry, one at a time. May sleep.
    pub(crate) fn all() -> impl Iterator<Item = Self> {
        let mut next = 0;
        core::iter::from_fn(move || {
            context::cond_resched();
            Self::at_least(next).inspect(|visit| next = visit.id + 1)
        })
    }

    /// Takes the entry out of the table, and waits for all other visits to end. May sleep.
    ///
    /// Two calls for one entry would wait for each other forever.
    pub(crate) fn hide(self) -> Hidden<T> {
        // SAFETY: The id is in use; a null entry leaves it reserved.
        unsafe { c::shim_table_set(self.id, core::ptr::null_mut()) };
        while self.entry().visits.load(Acquire) != 1 {
            context::nap();
        }
        let this = core::mem::ManuallyDrop::new(self);
        // SAFETY: `show` leaked this box, and ours was the last way to reach it.
        let entry = Pin::from(unsafe { KBox::from_raw(this.entry.as_ptr()) });
        Hidden {
            entry,
            id: Id(this.id, PhantomData),
        }
    }
}

/// Any context.
pub(crate) fn contains(id: u32) -> bool {
    // SAFETY: The look-up is protected by RCU, and its result is not followed.
    !unsafe { c::shim_table_load(id) }.is_null()
}

/// An entry, without a lock or a visit. Any context.
///
/// # Safety
///
/// Something else must keep the entry from being dropped during `'a`.
pub(crate) unsafe fn peek<'a, T: Listed>(id: u32) -> Option<&'a T> {
    // SAFETY: The table holds only live entries, and the caller keeps this one so. The value is
    // the first field of its entry.
    unsafe { peek_first(id as usize).or_else(|| c::shim_table_load(id).cast::<T>().as_ref()) }
}

/// [`peek`] with one load, for the lowest ids only.
///
/// # Safety
///
/// As for `peek`.
#[inline(always)]
pub(crate) unsafe fn peek_first<'a, T: Listed>(id: usize) -> Option<&'a T> {
    // SAFETY: As in `peek`.
    unsafe { FIRST_ENTRIES.get(id)?.load(Acquire).cast::<T>().as_ref() }
}

/// [`peek_first`] for an entry that is known to exist.
///
/// # Safety
///
/// As for `peek`, and an entry with this id has been shown.
#[inline(always)]
pub(crate) unsafe fn peek_first_known<'a, T: Listed>(id: usize) -> Option<&'a T> {
    let entry = FIRST_ENTRIES.get(id)?.load(Acquire).cast::<T>();
    // SAFETY: As in `peek`; the entry is not null until it is dropped.
    unsafe {
        core::hint::assert_unchecked(!entry.is_null());
        Some(&*entry)
    }
}

impl<T> Visit<T> {
    fn entry(&self) -> &Entry<T> {
        // SAFETY: This visit is counted, so `hide` has not returned.
        unsafe { self.entry.as_ref() }
    }
}

impl<T> Clone for Visit<T> {
    fn clone(&self) -> Self {
        self.entry().visits.fetch_add(1, Relaxed);
        Self { ..*self }
    }
}

impl<T> Deref for Visit<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.entry().value
    }
}

impl<T> Drop for Visit<T> {
    fn drop(&mut self) {
        self.entry().visits.fetch_sub(1, Release);
    }
}
