// SPDX-License-Identifier: GPL-2.0

//! The ledger's own memory. Any context, unless noted.
//!
//! A probe may run where nothing can be allocated, so the store keeps some pages in reserve. Nothing
//! is given back until the whole ledger ends. That is why its tables can be read without a lock, and
//! why their references are `'static`.

use crate::sys::{
    context,
    gfp::Gfp,
    nmi_lock::NmiLock,
    numa::Node,
    page::{Block, Page, Word},
    work::WorkItem,
};
use core::{
    ptr,
    sync::atomic::{AtomicBool, AtomicPtr, AtomicUsize, Ordering::*},
};
use kernel::{page::PAGE_SIZE, prelude::*};

/// The pages in reserve. They last for 8 MiB of 64-byte objects that are allocated in one interrupt.
const RESERVE: usize = (512 << 10) / PAGE_SIZE;

/// A reference that can be read while it is being replaced.
pub(super) struct Link<T: 'static>(AtomicPtr<T>);

impl<T: Sync> Link<T> {
    /// Makes a link to `target`, or to nothing.
    pub(super) fn new(target: Option<&'static T>) -> Self {
        Self(AtomicPtr::new(Self::pointer(target)))
    }

    fn pointer(target: Option<&'static T>) -> *mut T {
        target.map_or(ptr::null(), ptr::from_ref).cast_mut()
    }

    /// Its target.
    #[inline(always)]
    pub(super) fn get(&self) -> Option<&'static T> {
        // SAFETY: Only a `&'static T` or null is ever stored.
        unsafe { self.0.load(Acquire).as_ref() }
    }

    /// Replaces its target.
    pub(super) fn set(&self, target: Option<&'static T>) {
        self.0.store(Self::pointer(target), Release);
    }

    /// A table of links to nothing. May sleep.
    pub(super) fn table(len: usize) -> Result<KVVec<Self>> {
        let mut links = KVVec::with_capacity(len, GFP_KERNEL)?;
        for _ in 0..len {
            links.push(Self::new(None), GFP_KERNEL)?;
        }
        Ok(links)
    }
}

/// Pages of ours, linked through their `struct page`s. Dropping it frees them.
#[derive(Default)]
struct PageList {
    first: Option<Page>,
    len: usize,
}

impl PageList {
    fn push(&mut self, block: Block) {
        let page = block.into_page();
        // SAFETY: The page is ours, and in no other list.
        unsafe { page.set(Word::Next, Page::to_word(self.first)) };
        self.first = Some(page);
        self.len += 1;
    }

    fn pop(&mut self) -> Option<Block> {
        let page = self.first?;
        self.len -= 1;
        // SAFETY: `push` wrote that word, and gave up the block.
        unsafe {
            self.first = Page::from_word(page.get(Word::Next));
            Some(Block::from_page(page))
        }
    }
}

impl Drop for PageList {
    fn drop(&mut self) {
        while self.pop().is_some() {
            context::cond_resched();
        }
    }
}

/// Hands out pieces of pages, for good. Whoever has it also has the right to change the ledger's tables.
#[derive(Default)]
pub(super) struct Arena {
    spare: PageList,
    used: PageList,
    /// The address and the length of what is left of the page that is being cut up.
    rest: (usize, usize),
}

impl Arena {
    /// The address of zeroed bytes, which are aligned for a pointer.
    pub(super) fn carve(&mut self, bytes: usize) -> Option<usize> {
        let bytes = bytes.max(1).next_multiple_of(size_of::<usize>());
        let (mut start, mut len) = self.rest;
        if bytes > len {
            let block = (bytes <= PAGE_SIZE).then(|| self.spare.pop())??;
            (start, len) = (block.page().address(), PAGE_SIZE);
            self.used.push(block);
            // The page with more room left goes on being cut up.
            if len - bytes < self.rest.1 {
                return Some(start);
            }
        }
        self.rest = (start + bytes, len - bytes);
        Some(start)
    }

    /// Keeps `len` values, the first that `values` gives. They are never dropped.
    pub(super) fn keep_all<T>(
        &mut self,
        len: usize,
        values: impl Iterator<Item = T>,
    ) -> Option<&'static [T]> {
        const { assert!(align_of::<T>() <= align_of::<usize>()) };
        let start =
            ptr::with_exposed_provenance_mut::<T>(self.carve(size_of::<T>().checked_mul(len)?)?);
        let mut written = 0;
        for value in values.take(len) {
            // SAFETY: There is room for `len` values, and nothing else refers to it.
            unsafe { start.add(written).write(value) };
            written += 1;
        }
        // SAFETY: So many are written. The memory outlasts its users, by the contract of `Store::new`.
        Some(unsafe { core::slice::from_raw_parts(start, written) })
    }

    /// Keeps one value. It is never dropped.
    pub(super) fn keep<T>(&mut self, value: T) -> Option<&'static T> {
        self.keep_all(1, core::iter::once(value))?.first()
    }
}

/// An [`Arena`], its lock, and the means to refill it.
pub(super) struct Store {
    /// This comes first, so that it has stopped before the arena goes.
    worker: WorkItem,
    arena: NmiLock<Arena>,
    /// The lengths of the arena's lists, for those who do not hold the lock.
    spare: AtomicUsize,
    used: AtomicUsize,
    /// Set while a probe allocates for the store, since that allocation is probed too.
    is_refilling: AtomicBool,
}

impl Store {
    /// Makes a store with a full reserve. `worker` is to call [`Self::refill`]. May sleep.
    ///
    /// # Safety
    ///
    /// No reference that its arena gives out is used after it has been dropped.
    pub(super) unsafe fn new(worker: WorkItem) -> Result<Self> {
        let store = Self {
            worker,
            arena: NmiLock::new(Arena::default()),
            spare: AtomicUsize::new(0),
            used: AtomicUsize::new(0),
            is_refilling: AtomicBool::new(false),
        };
        store.refill().then_some(store).ok_or(ENOMEM)
    }

    /// Runs `work` under the lock. `gfp` is that of the allocation which is being probed, if any.
    ///
    /// Fails if this call has interrupted the lock's holder.
    pub(super) fn with<R>(
        &self,
        gfp: Gfp,
        work: impl FnOnce(&mut Arena) -> Option<R>,
    ) -> Option<R> {
        let result = self.locked(work);
        let is_low = |pages| self.spare.load(Relaxed) < pages;
        // Whoever may wake kswapd could have entered the page allocator in our place.
        if is_low(RESERVE)
            && gfp.any(Gfp::WAKES_KSWAPD)
            && context::may_lock()
            && !self.is_refilling.swap(true, Acquire)
        {
            while is_low(RESERVE) && self.add_page(Gfp::WAKES_KSWAPD) {}
            self.is_refilling.store(false, Release);
        }
        if is_low(RESERVE * 3 / 4) {
            self.worker.queue(0);
        }
        result
    }

    fn locked<R>(&self, work: impl FnOnce(&mut Arena) -> Option<R>) -> Option<R> {
        self.arena.with(|arena| {
            let result = work(arena);
            self.spare.store(arena.spare.len, Relaxed);
            self.used.store(arena.used.len, Relaxed);
            result
        })
    }

    /// Needs `context::may_lock`. It never takes the pages that are kept for emergencies.
    fn add_page(&self, effort: Gfp) -> bool {
        let gfp = effort | Gfp::ZERO | Gfp::NOWARN | Gfp::NOMEMALLOC;
        let mut block = Block::allocate(Node::local(), gfp, 0);
        let added = self.locked(|arena| block.take().map(|block| arena.spare.push(block)));
        added.is_some()
    }

    /// Fills the reserve, and says whether that worked. It gets no task killed for that. May sleep.
    pub(super) fn refill(&self) -> bool {
        while self.spare.load(Relaxed) < RESERVE {
            if !self.add_page(Gfp::KERNEL | Gfp::RETRY_MAYFAIL) {
                return false;
            }
        }
        true
    }

    /// Waits for the worker, and keeps it from running again. May sleep.
    pub(super) fn stop_worker(&self) {
        self.worker.stop();
    }

    /// The memory that it holds.
    pub(super) fn bytes(&self) -> usize {
        (self.spare.load(Relaxed) + self.used.load(Relaxed)) * PAGE_SIZE
    }
}
