// SPDX-License-Identifier: GPL-2.0

//! Asking an owner to move an object, so that its slab can be given back.

use crate::{c, pool::Shared, Cache, Owner, Plain, Pool, PoolBuilder, SlabBox};
use core::ptr;
use kernel::prelude::*;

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
///         // A large table would keep a map from `SlabBox::address`.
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
/// `to` is an unused object of a `Cache<T>`. `from` lies in the same cache, and is never read
/// unless a box shows that it is live.
pub struct Relocation<'r, T> {
    from: *mut T,
    to: *mut T,
    answer: &'r mut c_uint,
}

impl<T> Relocation<'_, T> {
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
        // SAFETY: The box owns `from`, which is not pinned since we have `&mut`, and `to` is an
        // unused object of the same cache. The box is overwritten without a drop, and
        // `MOVE_DONE` makes the cache free `from` and keep `to`.
        unsafe {
            ptr::copy_nonoverlapping(&raw const **object, self.to, 1);
            ptr::write(object, SlabBox::from_raw(self.to));
        }
        *self.answer = c::MOVE_DONE;
        true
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
        // SAFETY: The pool keeps the cache alive, and its callback moves only boxes that it can
        // prove to be unborrowed.
        let pages = unsafe { c::rust_slab_cache_defrag(self.cache().as_raw(), budget_ms) };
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
) -> c_uint {
    // Only the request's methods set the answer, so it always matches what was done to the object.
    let mut answer = c::MOVE_LATER;
    let request = Relocation {
        from: from.cast(),
        to: to.cast(),
        answer: &mut answer,
    };
    // SAFETY: Only a `PoolBuilder` for `O` installs this function, and the cache calls it with that
    // pool's context.
    unsafe { Shared::<O>::call_back(context, |_, state| O::relocate(state, request)) };
    answer
}
