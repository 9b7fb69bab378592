// SPDX-License-Identifier: GPL-2.0

//! Asking an owner to move an object, so that its slab can be given back.

use crate::{
    c, features::Lendable, keyed, pool::Shared, Cache, Kind, Owner, Plain, Pool, PoolBuilder,
    SlabBox,
};
use core::{mem, ptr};
use kernel::{prelude::*, xarray};

/// An [`Owner`] whose boxes can move. [`PoolBuilder::with_relocate`] turns it on.
///
/// Moving needs `&mut SlabBox`, which proves that the object is live, unborrowed and not pinned.
///
/// # Examples
///
/// ```
/// use kernel::sync::{new_mutex, Mutex};
/// use rust_slab::{Cache, Owner, Relocate, Relocation, SlabBox};
///
/// type Block = [u64; 32];
///
/// #[pin_data]
/// struct Index<'c> {
///     #[pin]
///     blocks: Mutex<KVec<SlabBox<'c, Block>>>,
/// }
///
/// struct Blocks;
///
/// impl Owner for Blocks {
///     type Cache = Cache<Block>;
///     type State<'c> = Index<'c>;
///
///     fn state<'c>(self, _: &'c Cache<Block>) -> impl PinInit<Index<'c>, Error> {
///         try_pin_init!(Index { blocks <- new_mutex!(KVec::new()) })
///     }
/// }
///
/// impl Relocate<Block> for Blocks {
///     fn relocate(index: &Index<'_>, request: Relocation<'_, Block>) {
///         // A large table is better served by a `KeyedCache`.
///         let mut blocks = index.blocks.lock();
///         if let Some(block) = blocks.iter_mut().find(|block| request.is_for(block)) {
///             request.apply(block);
///         }
///     }
/// }
///
/// let pool = Cache::builder(c"blocks").pool(Blocks).with_relocate().build();
/// let pool = KBox::pin_init(pool, GFP_KERNEL)?;
/// pool.with(|cache, index| -> Result {
///     let mut blocks = index.blocks.lock();
///     cache.extend_bulk(&mut blocks, 2000, |number| [number as u64; 32], GFP_KERNEL)?;
///     blocks.retain(|block| block[0] % 50 == 0);
///     Ok(())
/// })?;
///
/// assert!(pool.defragment(1000)? > 0);
/// assert_eq!(pool.with(|_, index| index.blocks.lock()[1][31]), 50);
/// # Ok::<(), Error>(())
/// ```
pub trait Relocate<T>: Owner<Cache = Cache<T>> {
    /// Looks for the box that `request` names, and answers. No answer means "not now".
    ///
    /// It runs in a task that may sleep. The object may be one that the state does not hold, or
    /// may have been freed meanwhile.
    fn relocate(state: &Self::State<'_>, request: Relocation<'_, T>);
}

/// A request to move one object.
///
/// # Invariants
///
/// `to` is an unused object of a plain cache of `T`, or of a keyed one if `is_keyed`. `from` lies in
/// the same cache, and its value is never read unless a box shows that it is live.
pub struct Relocation<'r, T> {
    from: *mut T,
    to: *mut T,
    is_keyed: bool,
    answer: &'r mut c::Move,
}

impl<T> Relocation<'_, T> {
    /// Has `ask` deal with a request, and returns the answer for the cache.
    ///
    /// # Safety
    ///
    /// The arguments must satisfy the type's invariant until this returns.
    pub(crate) unsafe fn with(
        from: *mut c_void,
        to: *mut c_void,
        is_keyed: bool,
        ask: impl FnOnce(Relocation<'_, T>),
    ) -> c::Move {
        // Only the request's methods set the answer, so it matches what was done to the object.
        let mut answer = c::MOVE_LATER;
        ask(Relocation {
            from: from.cast(),
            to: to.cast(),
            is_keyed,
            answer: &mut answer,
        });
        answer
    }

    /// Copies the object, and returns a second box of its value.
    ///
    /// # Safety
    ///
    /// The caller must have the box at `from`, unborrowed and not pinned, and its lifetime must be
    /// `'c`. It must forget one of the two boxes, and answer `MOVE_DONE` if that is the old one.
    unsafe fn copy<'c>(&self) -> SlabBox<'c, T> {
        // SAFETY: `from` holds a value that may move, and `to` is an unused object of the same
        // cache. Both have a key if `is_keyed`.
        unsafe {
            ptr::copy_nonoverlapping(self.from, self.to, 1);
            if self.is_keyed {
                keyed::set_key(self.to, keyed::key(self.from));
            }
            SlabBox::from_raw(self.to)
        }
    }

    /// Where the object lies, to compare with [`SlabBox::address`].
    pub fn address(&self) -> usize {
        self.from.addr()
    }

    /// Tells whether `object` is the one to move.
    pub fn is_for(&self, object: &SlabBox<'_, T>) -> bool {
        SlabBox::address(object) == self.address()
    }

    /// Moves the value, and points the box at it. Returns false, untouched, for any other box.
    pub fn apply(self, object: &mut SlabBox<'_, T>) -> bool {
        if !self.is_for(object) {
            return false;
        }
        // SAFETY: The box is the one at `from`, and `&mut` shows that it is neither borrowed nor
        // pinned. The next lines forget it and answer.
        let new = unsafe { self.copy() };
        mem::forget(mem::replace(object, new));
        *self.answer = c::MOVE_DONE;
        true
    }

    /// Like [`Self::apply`], for the box at `index` of an XArray. It is replaced in place, which
    /// needs no memory.
    pub fn apply_in_xarray<'c>(
        self,
        table: &mut xarray::Guard<'_, SlabBox<'c, T>>,
        index: usize,
    ) -> bool
    where
        SlabBox<'c, T>: Lendable,
    {
        if !table.get(index).is_some_and(|it| ptr::eq(it, self.from)) {
            return false;
        }
        // SAFETY: The array has the box at `from`, which is not pinned, and `&mut` to its guard
        // shows that it is not borrowed. With these flags `store` keeps the lock, so it returns
        // that box or the new one, and either is forgotten.
        let new = unsafe { self.copy() };
        let outcome = table.store(index, new, GFP_NOWAIT);
        let is_moved = outcome.is_ok();
        mem::forget(outcome);
        if is_moved {
            *self.answer = c::MOVE_DONE;
        }
        is_moved
    }

    /// Drops the object instead of moving it. Any other box is just dropped.
    pub fn discard(self, object: SlabBox<'_, T>) {
        if self.is_for(&object) {
            // SAFETY: The box owned a valid value. `MOVE_FREE` makes the cache free the object.
            unsafe { ptr::drop_in_place(SlabBox::into_raw(object)) };
            *self.answer = c::MOVE_FREE;
        }
    }

    /// Tells the cache not to ask about this object again.
    pub fn never(self) {
        *self.answer = c::MOVE_NEVER;
    }
}

impl<T, O: Relocate<T>> PoolBuilder<'_, T, Plain, O> {
    /// Has [`Relocate::relocate`] called by defragmentation.
    pub fn with_relocate(mut self) -> Self {
        self.callbacks.relocate = Some(relocate::<T, O>);
        self
    }
}

impl<T, O: Owner<Cache = Cache<T>>> Pool<O> {
    /// Empties sparse slabs for about `budget_ms`, and returns the number of pages given back.
    ///
    /// May sleep. Hold no lock that [`Relocate::relocate`] takes, and do not call it from a
    /// callback. Fails with `EINVAL` without [`PoolBuilder::with_relocate`].
    pub fn defragment(&self, budget_ms: u32) -> Result<usize> {
        self.cache().defragment(budget_ms)
    }
}

impl<T, K: Kind<T>> Cache<T, K> {
    pub(crate) fn defragment(&self, budget_ms: u32) -> Result<usize> {
        // SAFETY: `self` keeps the cache alive, and its callback moves only boxes that it can prove
        // to be unborrowed.
        let pages = unsafe { c::rust_slab_cache_defrag(self.as_raw(), budget_ms) };
        if pages < 0 {
            return Err(Error::from_errno(pages as c_int));
        }
        Ok(pages as usize)
    }
}

/// The cache's `move` callback.
///
/// # Safety
///
/// As for [`Shared::call_back`], and `from` and `to` must satisfy the invariant of [`Relocation`].
unsafe extern "C" fn relocate<T, O: Relocate<T>>(
    from: *mut c_void,
    to: *mut c_void,
    context: *mut c_void,
) -> c::Move {
    let ask = |request: Relocation<'_, T>| {
        // SAFETY: Only a `PoolBuilder` for `O` installs this function, and the cache calls it with
        // that pool's context.
        unsafe { Shared::<O>::call_back(context, |_, state| O::relocate(state, request)) }
    };
    // SAFETY: The cache of a pool that relocates is plain.
    unsafe { Relocation::with(from, to, false, ask) }
}
