// SPDX-License-Identifier: GPL-2.0

//! The table of all caches, by id.
//!
//! Reclaim walks the table, so its lock is never held while memory is allocated or an entry is in
//! use. Instead each entry counts its references, and removal waits for them to be dropped.
//!
//! The lock is a spinlock that disables interrupts, and no other lock of ours is taken under it.

use super::{
    c, context,
    global::{Loading, Stable},
    wait::Waiters,
};
use core::{
    marker::PhantomData,
    mem::ManuallyDrop,
    ops::Deref,
    ptr::{self, NonNull},
    sync::atomic::{AtomicBool, AtomicPtr, AtomicUsize, Ordering::*},
};
use kernel::{error::to_result, prelude::*};

#[pin_data]
#[repr(C)]
struct TableEntry<T> {
    #[pin]
    value: T,
    references: AtomicUsize,
    /// Whether an [`Exclusive`] has the entry, or is waiting for it. Look-ups that take a reference
    /// then pass over it.
    exclusive: AtomicBool,
}

/// The ids that one piece of the table's copy covers, and the number of pieces. Ids are handed out from
/// the lowest up.
const PIECE: usize = 512;
const PIECES: usize = 2048;

/// The ids whose copy is static, so that it is one step nearer.
const FIRST_IDS: usize = 2 * PIECE;

type Piece = [AtomicPtr<c_void>; PIECE];

/// A copy of the table for the fast path. A later piece is made with its first id, and stays.
static FIRST_ENTRIES: [AtomicPtr<c_void>; FIRST_IDS] =
    [const { AtomicPtr::new(ptr::null_mut()) }; FIRST_IDS];
/// The [`InTable::companion`] of each of the first entries, or null if there is no entry.
static FIRST_COMPANIONS: [AtomicPtr<c_void>; FIRST_IDS] =
    [const { AtomicPtr::new(ptr::null_mut()) }; FIRST_IDS];
static LATER_PIECES: [AtomicPtr<Piece>; PIECES] =
    [const { AtomicPtr::new(ptr::null_mut()) }; PIECES];

/// Owns the later pieces. It must outlive every entry, and all look-ups.
pub(crate) struct Pieces(());

impl Pieces {
    /// Call this once, while the module loads.
    pub(crate) fn install(_: &Loading) -> Self {
        Self(())
    }
}

impl Drop for Pieces {
    fn drop(&mut self) {
        let pieces = LATER_PIECES
            .iter()
            .map(|it| it.swap(ptr::null_mut(), Relaxed));
        for piece in pieces.filter(|piece| !piece.is_null()) {
            // SAFETY: `make_copy` has leaked this box, and nothing looks at the table any more.
            drop(unsafe { KBox::from_raw(piece) });
        }
    }
}

/// The copy of the entry with this id, if there has been such an id.
#[inline]
fn copy_of(id: usize) -> Option<&'static AtomicPtr<c_void>> {
    FIRST_ENTRIES.get(id).or_else(|| {
        // SAFETY: The pointer is null, or that of a piece which outlives all look-ups.
        unsafe { LATER_PIECES.get(id / PIECE)?.load(Acquire).as_ref() }?.get(id % PIECE)
    })
}

/// Makes the piece for an id, if it is missing. May sleep.
fn make_copy(id: usize) -> Result {
    if copy_of(id).is_some() {
        return Ok(());
    }
    let place = LATER_PIECES.get(id / PIECE).ok_or(ENOMEM)?;
    let empty = pin_init::init_array_from_fn(|_| AtomicPtr::new(ptr::null_mut()));
    let piece = KBox::into_raw(KBox::<Piece>::init(empty, GFP_KERNEL)?);
    if (place.compare_exchange(ptr::null_mut(), piece, Release, Relaxed)).is_err() {
        // SAFETY: Another task has been quicker, so the box is still ours.
        drop(unsafe { KBox::from_raw(piece) });
    }
    Ok(())
}

fn set_copy(id: u32, entry: *mut c_void) {
    if let Some(copy) = copy_of(id as usize) {
        copy.store(entry, Release);
    }
}

/// A companion is set after its entry, and cleared before it.
fn set_companion(id: u32, companion: *mut c_void) {
    if let Some(copy) = FIRST_COMPANIONS.get(id as usize) {
        copy.store(companion, Release);
    }
}

/// The type that the table holds.
///
/// # Safety
///
/// There is one table, so only one type may implement this.
pub(crate) unsafe trait InTable: Sized + Send + Sync + 'static {
    /// Ids are below this.
    const IDS: u32;

    /// The pointer in this value that a fast path needs first. It must not change. The table keeps a
    /// copy, so that its load need not wait for that of the entry.
    fn companion(&self) -> NonNull<c_void>;
}

/// Makes a type the one that the table holds. A second use does not compile.
macro_rules! impl_in_table {
    ($type:ty, ids below $ids:expr, companion $companion:expr) => {
        impl $crate::sys::table::HasType for $crate::sys::table::TheTable {}
        // SAFETY: The line above can be compiled only once, so no other type implements this.
        unsafe impl $crate::sys::table::InTable for $type {
            const IDS: u32 = $ids;

            fn companion(&self) -> core::ptr::NonNull<kernel::ffi::c_void> {
                $companion(self)
            }
        }
    };
}
pub(crate) use impl_in_table;

/// `impl_in_table!` implements [`HasType`] for this type, so that using the macro twice is a
/// compile error.
#[allow(dead_code)]
pub(crate) struct TheTable;

/// See [`TheTable`].
#[allow(dead_code)]
pub(crate) trait HasType {}

/// An id that no other entry has or can get while this lives.
pub(crate) struct Id<T>(u32, PhantomData<T>);

impl<T: InTable> Id<T> {
    /// Reserves the lowest free id. May sleep.
    pub(crate) fn new() -> Result<Self> {
        let mut id = 0;
        // SAFETY: `id` is writable.
        to_result(unsafe { c::shim_table_reserve(&mut id, T::IDS) }).map_err(|_| ENOMEM)?;
        let id = Self(id, PhantomData);
        make_copy(id.0 as usize).map(|()| id)
    }

    /// Returns the id as a number.
    pub(crate) fn number(&self) -> u32 {
        self.0
    }
}

impl<T> Drop for Id<T> {
    fn drop(&mut self) {
        // SAFETY: The id is reserved, has no entry, and is not used again.
        unsafe { c::shim_table_erase(self.0) }
    }
}

/// An entry to which nobody else has a reference, or can get one. [`peek`] still finds it.
///
/// Dropping this removes the entry, and may sleep.
pub(crate) struct Exclusive<T>(ManuallyDrop<Reference<T>>);

impl<T> Exclusive<T> {
    /// Leaves the entry in the table, and lets look-ups find it again.
    pub(crate) fn share(self) {
        let reference = Reference {
            ..*ManuallyDrop::new(self).0
        };
        reference.entry().exclusive.store(false, Release);
    }
}

impl<T> Deref for Exclusive<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T> Drop for Exclusive<T> {
    fn drop(&mut self) {
        // The id goes last, or the entry's work items could find the next entry that gets it.
        let id = Id::<T>(self.0.id, PhantomData);
        set_companion(id.0, ptr::null_mut());
        set_copy(id.0, ptr::null_mut());
        // SAFETY: The id is in use; a null entry leaves it reserved.
        unsafe { c::shim_table_set(id.0, ptr::null_mut()) };
        // A look-up takes a reference for a moment, to read `exclusive`.
        self.0.wait_until_sole();
        // SAFETY: `Unlisted::publish` leaked this box, and ours is the last way to reach it.
        drop(unsafe { KBox::from_raw(self.0.entry.as_ptr()) });
    }
}

/// Keeps an entry alive.
pub(crate) struct Reference<T> {
    entry: NonNull<TableEntry<T>>,
    id: u32,
}

// SAFETY: This is a shared reference with an atomic count.
unsafe impl<T: Sync> Send for Reference<T> {}
// SAFETY: As above.
unsafe impl<T: Sync> Sync for Reference<T> {}
// SAFETY: The entry has an allocation of its own, and never moves.
unsafe impl<T: InTable> Stable for Reference<T> {}

/// An entry that is not in the table yet. The fields are dropped in this order, as in [`Exclusive`].
pub(crate) struct Unlisted<T> {
    entry: Pin<KBox<TableEntry<T>>>,
    id: Id<T>,
}

// Only the box is pinned.
impl<T> Unpin for Unlisted<T> {}

impl<T: InTable> Unlisted<T> {
    /// Makes an entry. May sleep.
    pub(crate) fn new(id: Id<T>, value: impl PinInit<T, Error>) -> Result<Self> {
        let entry = try_pin_init!(TableEntry::<T> {
            value <- value,
            references: AtomicUsize::new(1),
            exclusive: AtomicBool::new(false),
        });
        let entry = KBox::try_pin_init(entry, GFP_KERNEL)?;
        Ok(Self { entry, id })
    }

    /// Returns the value, which nobody else can reach yet.
    pub(crate) fn as_mut(&mut self) -> Pin<&mut T> {
        // SAFETY: The value is pinned in its entry.
        unsafe {
            self.entry
                .as_mut()
                .map_unchecked_mut(|entry| &mut entry.value)
        }
    }

    /// Puts the entry in the table, until an [`Exclusive`] of it is dropped. Needs `context::may_lock`.
    pub(crate) fn publish(self) -> Reference<T> {
        let companion = self.entry.value.companion();
        // SAFETY: The entry is never moved; `Exclusive` drops it in place.
        let entry = NonNull::from(KBox::leak(unsafe { Pin::into_inner_unchecked(self.entry) }));
        let id = ManuallyDrop::new(self.id).0;
        set_copy(id, entry.as_ptr().cast());
        set_companion(id, companion.as_ptr());
        // SAFETY: The id is reserved, and `Exclusive` takes the entry out before it frees it.
        unsafe { c::shim_table_set(id, entry.as_ptr().cast()) };
        Reference { entry, id }
    }
}

impl<T: InTable> Reference<T> {
    /// Takes a reference to the first entry with an id from `id` to `last` that is not exclusive.
    fn first_in(mut id: u32, last: u32) -> Option<Self> {
        /// # Safety
        ///
        /// `entry` is in the table, whose lock is held.
        unsafe extern "C" fn hold<T>(entry: *mut c_void) {
            // SAFETY: `Exclusive` takes an entry out under that lock before it reads the count.
            let entry = unsafe { &*entry.cast::<TableEntry<T>>() };
            entry.references.fetch_add(1, SeqCst);
        }
        while id <= last {
            // SAFETY: `id` is writable, and the shim calls `hold` under the table's lock.
            let entry = unsafe { c::shim_table_find(&mut id, last, Some(hold::<T>)) };
            let entry = NonNull::new(entry.cast())?;
            let reference = Self { entry, id };
            // Either this sees the flag, or `into_exclusive` sees the reference.
            if !reference.entry().exclusive.load(SeqCst) {
                return Some(reference);
            }
            id += 1;
        }
        None
    }

    /// Takes a reference to the entry with this id. Needs `context::may_lock`.
    pub(crate) fn to(id: u32) -> Option<Self> {
        Self::first_in(id, id)
    }

    /// Takes a reference to the entry with the lowest id that is `id` or higher. Needs
    /// `context::may_lock`.
    pub(crate) fn at_least(id: u32) -> Option<Self> {
        Self::first_in(id, T::IDS)
    }

    /// Yields a reference to each entry in turn. May sleep.
    pub(crate) fn all() -> impl Iterator<Item = Self> {
        let mut next = 0;
        core::iter::from_fn(move || {
            context::cond_resched();
            let entry = Self::at_least(next)?;
            next = entry.id + 1;
            Some(entry)
        })
    }

    /// Makes look-ups pass over the entry, and waits until all other references are dropped. May
    /// sleep.
    ///
    /// Two calls for one entry would wait for each other forever.
    pub(crate) fn into_exclusive(self) -> Exclusive<T> {
        self.entry().exclusive.store(true, SeqCst);
        self.wait_until_sole();
        Exclusive(ManuallyDrop::new(self))
    }
}

/// Returns whether an entry has this id, exclusive or not. Any context.
#[inline]
pub(crate) fn contains(id: u32) -> bool {
    copy_of(id as usize).is_some_and(|copy| !copy.load(Relaxed).is_null())
}

/// Returns an entry without taking a lock or a reference. Any context.
///
/// # Safety
///
/// Something else must keep the entry from being dropped during `'a`.
#[inline(always)]
pub(crate) unsafe fn peek<'a, T: InTable>(id: usize) -> Option<&'a T> {
    // SAFETY: The table holds only live entries, and the caller keeps this one so. The value is
    // the first field of its entry.
    unsafe { copy_of(id)?.load(Acquire).cast::<T>().as_ref() }
}

/// An entry, with its [`InTable::companion`].
pub(crate) struct Peeked<'a, T> {
    value: &'a T,
    companion: NonNull<c_void>,
}

impl<'a, T> Peeked<'a, T> {
    /// Returns the entry's value and its companion.
    #[inline(always)]
    pub(crate) fn into_parts(self) -> (&'a T, NonNull<c_void>) {
        (self.value, self.companion)
    }
}

/// Like [`peek`], but no load waits for another, and it is only for the lowest ids.
///
/// # Safety
///
/// As for `peek`.
#[inline(always)]
pub(crate) unsafe fn peek_first<'a, T: InTable>(id: usize) -> Option<Peeked<'a, T>> {
    let companion = NonNull::new(FIRST_COMPANIONS.get(id)?.load(Acquire))?;
    // SAFETY: As in `peek`. An id that has a companion has an entry, and the caller keeps it.
    let value = unsafe {
        let entry = FIRST_ENTRIES.get(id)?.load(Relaxed).cast::<T>();
        core::hint::assert_unchecked(!entry.is_null());
        &*entry
    };
    Some(Peeked { value, companion })
}

impl<T> Reference<T> {
    fn entry(&self) -> &TableEntry<T> {
        // SAFETY: This reference is counted, and an entry is freed only by its last one.
        unsafe { self.entry.as_ref() }
    }

    /// Sleeps until this is the entry's only reference.
    fn wait_until_sole(&self) {
        Waiters::wait_until(|| self.entry().references.load(SeqCst) == 1);
    }
}

impl<T> Clone for Reference<T> {
    fn clone(&self) -> Self {
        self.entry().references.fetch_add(1, Relaxed);
        Self { ..*self }
    }
}

impl<T> Deref for Reference<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.entry().value
    }
}

impl<T> Drop for Reference<T> {
    fn drop(&mut self) {
        // The one reference that is left may be waiting for this, and may free the entry at once.
        if self.entry().references.fetch_sub(1, Release) == 2 {
            Waiters::wake_all();
        }
    }
}
