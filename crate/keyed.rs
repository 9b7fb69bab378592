// SPDX-License-Identifier: GPL-2.0

//! Caches that keep a key beside each object, by which its owner can find and move it.

use crate::{
    builder::Callbacks, c, callback::as_callback, kind::Recipe, Builder, ObjectBox, ObjectCache,
    Relocation,
};
use core::{
    alloc::Layout,
    mem::{ManuallyDrop, MaybeUninit},
    ops::Deref,
    ptr::{self, NonNull},
};
use kernel::{
    alloc::{AllocError, Flags, NumaNode},
    prelude::*,
    sync::{
        atomic::{Atomic, Relaxed},
        Arc,
    },
    xarray::XArray,
};

/// The layout of one object.
///
/// Its box points to `value` alone, so no client can borrow `key`. The key can thus be read at any
/// time, even while the value is being changed or the object is free.
#[repr(C)]
struct Slot<T> {
    value: T,
    key: Atomic<usize>,
}

/// Reads the key of an object. If the object is free, the result may be any number.
///
/// # Safety
///
/// `object` must be a slot of a keyed cache of `T`, whose slab stays during the call.
#[inline]
pub(crate) unsafe fn key<T>(object: *mut T) -> usize {
    // SAFETY: The slot is mapped, and only its key is borrowed. The allocator may write there in a
    // free object, but holds no reference to it, and every bit pattern is a key.
    unsafe { &(*object.cast::<Slot<T>>()).key }.load(Relaxed)
}

/// Writes the key of an object.
///
/// # Safety
///
/// `object` must be a live object of a keyed cache of `T`, and the caller must own it.
#[inline]
pub(crate) unsafe fn set_key<T>(object: *mut T, key: usize) {
    // SAFETY: The slot is live, and only its key is borrowed.
    unsafe { &(*object.cast::<Slot<T>>()).key }.store(key, Relaxed);
}

/// Gives a new object its key, and makes its box.
///
/// # Safety
///
/// The requirements of [`set_key`] apply, and the object must be unused.
#[inline]
pub(crate) unsafe fn new_box<T>(object: *mut c_void, key: usize) -> ObjectBox<MaybeUninit<T>> {
    // SAFETY: The caller owns the object, which starts with room for a `T`.
    unsafe {
        set_key(object.cast::<T>(), key);
        ObjectBox::from_raw(object.cast())
    }
}

/// The [`Kind`](crate::Kind) of a [`KeyedCache`].
pub enum Keyed {}

impl<T> Recipe<T> for Keyed {
    const LAYOUT: Layout = Layout::new::<Slot<T>>();
}

impl<T> ObjectCache<T, Keyed> {
    /// Moves `value` into a new object, which keeps `key` until it is freed.
    #[inline(always)]
    pub fn alloc(&self, key: usize, value: T, flags: Flags) -> Result<ObjectBox<T>, AllocError> {
        Ok(self.alloc_uninit(key, flags)?.write(value))
    }

    /// Like `alloc`, but builds the value in place.
    #[inline(always)]
    pub fn init<E>(&self, key: usize, init: impl Init<T, E>, flags: Flags) -> Result<ObjectBox<T>>
    where
        Error: From<E>,
    {
        Ok(self.alloc_uninit(key, flags)?.write_init(init)?)
    }

    /// Like `alloc`, but builds and pins the value in place. A pinned object is never moved.
    #[inline(always)]
    pub fn pin_init<E>(
        &self,
        key: usize,
        init: impl PinInit<T, E>,
        flags: Flags,
    ) -> Result<Pin<ObjectBox<T>>>
    where
        Error: From<E>,
    {
        Ok(self.alloc_uninit(key, flags)?.write_pin_init(init)?)
    }

    /// Like `alloc`, but leaves the object to be filled later.
    #[inline(always)]
    pub fn alloc_uninit(
        &self,
        key: usize,
        flags: Flags,
    ) -> Result<ObjectBox<MaybeUninit<T>>, AllocError> {
        self.alloc_uninit_on(key, NumaNode::NO_NODE, flags)
    }

    /// Like `alloc_uninit`, but prefers the memory of `node`.
    #[inline(always)]
    pub fn alloc_uninit_on(
        &self,
        key: usize,
        node: NumaNode,
        flags: Flags,
    ) -> Result<ObjectBox<MaybeUninit<T>>, AllocError> {
        let object = self.take(node, flags)?;
        // SAFETY: The object is new, and is of this cache.
        Ok(unsafe { new_box(object.as_ptr(), key) })
    }
}

/// The table that holds the boxes of a [`KeyedCache`], and can find them by key.
///
/// Both methods run in a task that may sleep, and they may run at the same time.
pub trait KeyedOwner<T>: Send + Sync + 'static {
    /// Looks up `key`, and answers `request` with the box that it finds.
    ///
    /// The key is only a hint: if the object was freed meanwhile, it may be any number. The request
    /// checks that the box is the right one. An owner whose objects cannot move answers with
    /// [`Relocation::never`].
    fn relocate(&self, key: usize, request: Relocation<'_, T>);

    /// Drops the boxes that can be spared, under hard memory pressure. By default it drops none.
    ///
    /// It runs in a worker, so it may also take locks that are held while allocating.
    fn reclaim(&self) {}
}

/// An XArray is an owner as it is, if each box is stored at the index that is its key.
impl<T: Send + 'static> KeyedOwner<T> for XArray<ObjectBox<T>> {
    fn relocate(&self, key: usize, request: Relocation<'_, T>) {
        request.apply_in_xarray(&mut self.lock(), key);
    }
}

/// An [`ObjectCache`] whose objects can move, so that sparse slabs are given back.
///
/// Each object is a `T` and one word for its key. The cache asks its owner `O` to move objects
/// under hard memory pressure, when its `defrag` file is written, and in [`Self::defragment`].
///
/// Dropping it waits for a running callback, so hold no lock that one takes. In atomic context or
/// inside a callback, a worker finishes the drop. An owner that holds its own cache is a cycle of
/// references, and leaks.
///
/// # Examples
///
/// ```
/// use kernel::sync::{new_mutex, Arc, Mutex};
/// use kernel::rbtree::RBTree;
/// use rust_slab::{KeyedCache, KeyedOwner, ObjectBox, Relocation};
///
/// type Inode = [usize; 32];
///
/// #[pin_data]
/// struct Inodes {
///     #[pin]
///     by_number: Mutex<RBTree<usize, ObjectBox<Inode>>>,
/// }
///
/// impl KeyedOwner<Inode> for Inodes {
///     fn relocate(&self, key: usize, request: Relocation<'_, Inode>) {
///         if let Some(inode) = self.by_number.lock().get_mut(&key) {
///             request.apply(inode);
///         }
///     }
/// }
///
/// let inodes = pin_init!(Inodes { by_number <- new_mutex!(RBTree::new()) });
/// let inodes = Arc::pin_init(inodes, GFP_KERNEL)?;
/// let cache = KeyedCache::new(c"inodes", inodes.clone())?;
///
/// for number in 0..500 {
///     let inode = cache.alloc(number, [number; 32], GFP_KERNEL)?;
///     inodes.by_number.lock().try_create_and_insert(number, inode, GFP_KERNEL)?;
/// }
/// for number in (0..500).filter(|number| number % 20 != 0) {
///     inodes.by_number.lock().remove(&number);
/// }
///
/// assert!(cache.defragment(1000)? > 0);
/// assert_eq!(inodes.by_number.lock().get(&40).map(|inode| inode[31]), Some(40));
/// # Ok::<(), Error>(())
/// ```
pub struct KeyedCache<T: 'static, O: KeyedOwner<T>>(ManuallyDrop<KBox<Parts<T, O>>>);

/// The contents of a [`KeyedCache`]. They have their own allocation, so that a worker can drop them
/// after the `KeyedCache` itself is gone.
///
/// # Invariants
///
/// `owner` is the context of the cache's callbacks.
struct Parts<T, O> {
    /// The owner is dropped first. If it had all of the objects, the cache is then empty, and can
    /// be destroyed at once.
    owner: Arc<O>,
    cache: ObjectCache<T, Keyed>,
}

impl<T: 'static> Builder<'_, T, Keyed> {
    /// Makes a cache that asks `owner` to move its objects.
    #[inline(always)]
    pub fn create_keyed<O: KeyedOwner<T>>(self, owner: Arc<O>) -> Result<KeyedCache<T, O>> {
        // Allocate this first, because nothing may fail once the callbacks can run.
        let parts = KBox::new_uninit(GFP_KERNEL)?;
        let callbacks = Callbacks {
            reclaim: Some(reclaim::<T, O>),
            relocate: Some(relocate::<T, O>),
            context: NonNull::new(Arc::as_ptr(&owner).cast_mut().cast()),
        };
        // SAFETY: The callbacks take an `O`. `finish_drop` turns them off before it drops that.
        let cache = unsafe { self.create_with(callbacks, ptr::null()) }?;
        let parts = KBox::write(parts, Parts { owner, cache });
        Ok(KeyedCache(ManuallyDrop::new(parts)))
    }
}

impl<T: 'static, O: KeyedOwner<T>> KeyedCache<T, O> {
    /// Makes a cache that asks `owner` to move its objects. May sleep.
    ///
    /// For options, end [`ObjectCache::builder`] with [`Builder::create_keyed`].
    #[inline(always)]
    pub fn new(name: &CStr, owner: Arc<O>) -> Result<Self> {
        Builder::new(name).create_keyed(owner)
    }

    /// Borrows the owner that the cache was made with.
    #[inline]
    pub fn owner(&self) -> &O {
        &self.0.owner
    }

    /// Empties sparse slabs for about `budget_ms`, and returns the number of pages given back.
    ///
    /// May sleep. Hold no lock that [`KeyedOwner::relocate`] takes, and do not call it from there.
    pub fn defragment(&self, budget_ms: u32) -> Result<usize> {
        // SAFETY: `self` keeps the cache alive, and its callback moves only boxes that it can prove
        // to be unborrowed.
        let pages = unsafe { c::rust_slab_cache_defrag(self.as_raw(), budget_ms) };
        usize::try_from(pages).map_err(|_| Error::from_errno(pages as c_int))
    }

    /// Turns the callbacks off, and then drops the owner and the cache.
    ///
    /// # Safety
    ///
    /// `parts` must come from a dropped `KeyedCache`, once, through `__rust_slab_typed_run`.
    unsafe extern "C" fn finish_drop(parts: *mut c_void) {
        // SAFETY: The pointer is the box that the drop gave up.
        let parts = unsafe { KBox::from_raw(parts.cast::<Parts<T, O>>()) };
        // SAFETY: The cache exists, and `__rust_slab_typed_run` called this function.
        unsafe { c::__rust_slab_typed_silence(parts.cache.record()) };
    }
}

impl<T: 'static, O: KeyedOwner<T>> Deref for KeyedCache<T, O> {
    type Target = ObjectCache<T, Keyed>;

    #[inline]
    fn deref(&self) -> &Self::Target {
        &self.0.cache
    }
}

impl<T: 'static, O: KeyedOwner<T>> Drop for KeyedCache<T, O> {
    fn drop(&mut self) {
        let record = self.record();
        // SAFETY: The field is not used again.
        let parts = KBox::into_raw(unsafe { ManuallyDrop::take(&mut self.0) });
        // SAFETY: The cache exists, and this is the first use of its record. The parts are given
        // up, and are `Send` and `'static`.
        unsafe { c::__rust_slab_typed_run(record, Self::finish_drop, parts.cast()) }
    }
}

/// The cache's `reclaim` callback.
///
/// # Safety
///
/// `owner` must point to an `O` during the call.
unsafe extern "C" fn reclaim<T, O: KeyedOwner<T>>(owner: *mut c_void) {
    // SAFETY: It points to an `O`, which is `Sync`.
    let owner = unsafe { &*owner.cast::<O>() };
    as_callback(|| owner.reclaim());
}

/// The cache's `move` callback.
///
/// # Safety
///
/// `owner` must point to an `O` during the call. `from` must lie in a keyed cache of `T`, and `to`
/// must be an unused object of the same cache.
unsafe extern "C" fn relocate<T, O: KeyedOwner<T>>(
    from: *mut c_void,
    to: *mut c_void,
    owner: *mut c_void,
) -> c::Move {
    // SAFETY: `owner` points to an `O`, which is `Sync`. The cache keeps the slab of `from`.
    let (owner, key) = unsafe { (&*owner.cast::<O>(), key(from.cast::<T>())) };
    let ask = |request: Relocation<'_, T>| as_callback(|| owner.relocate(key, request));
    // SAFETY: The cache is keyed, and `to` is an unused object of it.
    unsafe { Relocation::with(from, to, ask) }
}
