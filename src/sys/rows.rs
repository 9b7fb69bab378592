// SPDX-License-Identifier: GPL-2.0

//! A table that only grows, whose rows each have a value and some per-CPU counters.
//!
//! Any context may read it, count in it, and add a row while there is room. Its lock is a leaf.

use super::{
    backend,
    gfp::Patience,
    nmi_lock::NmiLock,
    percpu::{Area, Cpu},
};
use core::{
    hint, mem,
    ptr::{self, NonNull},
    sync::atomic::{AtomicPtr, AtomicUsize, Ordering::*},
};
use kernel::{alloc::AllocError, prelude::*, sync::SetOnce};

/// The number of rows for which room is made at a time.
const STEP: usize = 40;

/// The `N` counters of one row. They start at zero, and wrap.
///
/// # Invariants
///
/// It is the per-CPU pointer of `N` counters.
pub(crate) struct RowCounters<const N: usize>(NonNull<[AtomicUsize; N]>);

// SAFETY: The counters may be added to and read from any CPU.
unsafe impl<const N: usize> Send for RowCounters<N> {}
// SAFETY: As above.
unsafe impl<const N: usize> Sync for RowCounters<N> {}

impl<const N: usize> RowCounters<N> {
    /// A second way to the same counters, which spares its user the table.
    ///
    /// # Safety
    ///
    /// The result is not used after the table has been dropped.
    pub(crate) unsafe fn alias(&self) -> Self {
        Self(self.0)
    }

    /// Adds to this CPU's counter in one column.
    #[inline(always)]
    pub(crate) fn add<const COLUMN: usize>(&self, amount: usize) {
        const { assert!(COLUMN < N) };
        // SAFETY: By the invariant this is a row, and it has that column.
        unsafe { backend::add_at::<COLUMN>(self.0.as_ptr().cast(), amount) }
    }

    /// Adds 1 to this CPU's counter in one column.
    #[inline(always)]
    pub(crate) fn count<const COLUMN: usize>(&self) {
        const { assert!(COLUMN < N) };
        // SAFETY: By the invariant this is a row, and it has that column.
        unsafe { backend::increment_at::<COLUMN>(self.0.as_ptr().cast()) }
    }

    /// Returns one column, summed over the CPUs.
    pub(crate) fn sum(&self, column: usize) -> usize {
        Cpu::all().fold(0, |sum: usize, cpu| {
            // SAFETY: By the invariant the pointer is per-CPU. Zeroed memory is valid for atomics.
            let row = unsafe { &*cpu.copy_of(self.0.as_ptr()) };
            sum.wrapping_add(row.get(column).map_or(0, |it| it.load(Relaxed)))
        })
    }
}

/// What the index has for each row.
struct Place<T, const N: usize> {
    counters: RowCounters<N>,
    value: *const SetOnce<T>,
}

/// The room for [`STEP`] rows.
struct Block<T, const N: usize> {
    counters: Area<[AtomicUsize; N]>,
    values: KBox<[SetOnce<T>; STEP]>,
    /// A longer index, in its spare capacity, if the last one had no room for this block's rows.
    index: KVec<Place<T, N>>,
    older: Option<KBox<Self>>,
}

/// The table.
///
/// # Invariants
///
/// `index` has room for `index_len(room)` places, and the first `room` of them lead into `blocks`.
/// They never change, and no block is dropped before the table. `len` is at most `room`.
pub(crate) struct Rows<T, const N: usize> {
    len: AtomicUsize,
    index: AtomicPtr<Place<T, N>>,
    room: AtomicUsize,
    blocks: NmiLock<Option<KBox<Block<T, N>>>>,
}

// SAFETY: The raw pointers lead only into the blocks, which the table owns.
unsafe impl<T: Send, const N: usize> Send for Rows<T, N> {}
// SAFETY: Any thread may add a value or borrow one, and changes take the lock.
unsafe impl<T: Send + Sync, const N: usize> Sync for Rows<T, N> {}

/// The length of the index of a table that has `room`. It doubles, so the old ones add up to less.
fn index_len(room: usize) -> usize {
    match room / STEP {
        0 => 0,
        blocks => blocks.next_power_of_two() * STEP,
    }
}

impl<T, const N: usize> Rows<T, N> {
    /// Makes a table with no room.
    pub(crate) fn new() -> Self {
        Self {
            len: AtomicUsize::new(0),
            index: AtomicPtr::new(ptr::null_mut()),
            room: AtomicUsize::new(0),
            blocks: NmiLock::new(None),
        }
    }

    /// Returns the number of rows.
    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        self.len.load(Acquire)
    }

    /// Returns how many more rows there is room for.
    pub(crate) fn spare(&self) -> usize {
        let len = self.len();
        self.room.load(Relaxed).saturating_sub(len)
    }

    #[inline(always)]
    fn place(&self, row: usize) -> Option<&Place<T, N>> {
        // SAFETY: The index is read after `len`, so by the invariant it exists and has this place.
        (row < self.len()).then(|| unsafe {
            let place = self.index.load(Acquire).add(row);
            hint::assert_unchecked(!place.is_null());
            &*place
        })
    }

    /// Returns the counters of a row.
    #[inline(always)]
    pub(crate) fn counters(&self, row: usize) -> Option<&RowCounters<N>> {
        self.place(row).map(|place| &place.counters)
    }

    /// Returns the value of a row.
    pub(crate) fn get(&self, row: usize) -> Option<&T> {
        // SAFETY: By the invariant the value lies in a block, which lasts as long as the table.
        unsafe { &*self.place(row)?.value }.as_ref()
    }

    /// Adds `value` as the row with the number `row`, if that is the next and there is room. Says
    /// whether it did. `then` runs just before others can see the row.
    pub(crate) fn push(&self, row: usize, value: T, then: impl FnOnce()) -> bool {
        let pushed = self.blocks.with(|_| {
            if row != self.len() || row == self.room.load(Relaxed) {
                return None;
            }
            // SAFETY: The row is below `room`, so by the invariant its place leads into a block.
            unsafe { &*(*self.index.load(Relaxed).add(row)).value }.populate(value);
            then();
            self.len.store(row + 1, Release);
            Some(())
        });
        pushed.is_some()
    }

    /// Makes room for some more rows, unless another CPU does so meanwhile.
    pub(crate) fn grow(&self, patience: Patience) -> Result<(), AllocError> {
        // The scan for leaks would take what an earlier user has left in the room for references.
        let (room, flags) = (self.room.load(Acquire), patience.flags() | __GFP_ZERO);
        let empty = pin_init::init_array_from_fn(|_| SetOnce::<T>::new());
        let values = KBox::<[_; STEP]>::init(empty, flags).map_err(|_| AllocError)?;
        let mut index = KVec::new();
        let is_full = room == index_len(room);
        if is_full {
            index.reserve(index_len(room + STEP), flags)?;
        }
        if is_full && room > 0 {
            // SAFETY: By the invariant the old index has that many places, which no longer change.
            // The new one has room for more.
            unsafe { ptr::copy(self.index.load(Acquire), index.as_mut_ptr(), room) };
        }
        let block = Block {
            counters: Area::array(STEP, patience)?,
            values,
            index,
            older: None,
        };
        // A block that is not needed after all is dropped outside the lock.
        let mut spare = Some(KBox::new(block, flags)?);
        self.blocks.with(|blocks| {
            let mut block = spare.take_if(|_| self.room.load(Relaxed) == room)?;
            let index = match is_full {
                true => block.index.as_mut_ptr(),
                false => self.index.load(Relaxed),
            };
            for (offset, value) in block.values.iter().enumerate() {
                // SAFETY: The area has a row for each value. The index has room for the block's
                // places, and nobody reads them yet.
                unsafe {
                    let row = NonNull::new_unchecked(
                        block.counters.per_cpu_pointer().wrapping_add(offset),
                    );
                    let counters = RowCounters(row);
                    index.add(room + offset).write(Place { counters, value });
                }
            }
            block.older = blocks.take();
            *blocks = Some(block);
            self.index.store(index, Release);
            self.room.store(room + STEP, Release);
            Some(())
        });
        Ok(())
    }
}

impl<T, const N: usize> Drop for Rows<T, N> {
    fn drop(&mut self) {
        // One at a time, since a recursion through a long list would overflow the stack.
        let mut next = mem::take(self.blocks.get_mut());
        while let Some(mut block) = next {
            next = block.older.take();
        }
    }
}
