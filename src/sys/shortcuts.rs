// SPDX-License-Identifier: GPL-2.0

//! A hash table that a fast path reads with no lock, and outside any RCU critical section.
//!
//! A key has two words: an *owner*, which is the address of something that the reader keeps alive,
//! and a *detail*. Entries are removed by their owner, so the one that a reader finds cannot go. One
//! that it only passes can, and may be reused at once. But its memory stays an entry until the module
//! unloads, so the worst that follows is a miss. Users therefore have a slower way to each value.
//!
//! Any context, unless noted. The lock is a leaf.

use super::{context, global::Loading, nmi_lock::NmiLock};
use core::{
    cell::UnsafeCell,
    mem::MaybeUninit,
    ptr,
    sync::atomic::{AtomicPtr, AtomicUsize, Ordering::*},
};
use kernel::prelude::*;

/// The owner of an entry that is not in use. Nothing lies at this address.
const NOBODY: usize = 1;

/// The detail of an entry that has been closed. It is neither an address nor a size.
const CLOSED: usize = usize::MAX / 2;

/// # Invariants
///
/// `value` is initialised, and does not change, while `owner` is not [`NOBODY`].
#[repr(C)]
struct Entry<T> {
    owner: AtomicUsize,
    detail: AtomicUsize,
    value: UnsafeCell<MaybeUninit<T>>,
    next: Link<T>,
}

// SAFETY: The value is written only while no reader can match the entry.
unsafe impl<T: Sync> Sync for Entry<T> {}

impl<T> Entry<T> {
    const fn unused() -> Self {
        Self {
            owner: AtomicUsize::new(NOBODY),
            detail: AtomicUsize::new(CLOSED),
            value: UnsafeCell::new(MaybeUninit::zeroed()),
            next: Link::none(),
        }
    }
}

/// Null, or an entry that stays until the table's [`Open`] is dropped.
#[repr(transparent)]
struct Link<T>(AtomicPtr<Entry<T>>);

impl<T> Link<T> {
    const fn none() -> Self {
        Self(AtomicPtr::new(ptr::null_mut()))
    }

    #[inline(always)]
    fn get(&self) -> Option<&Entry<T>> {
        // SAFETY: By the contract of `Loading::new`, the entries outlast all users of the table.
        unsafe { self.0.load(Acquire).as_ref() }
    }

    fn set(&self, entry: Option<&Entry<T>>) {
        let entry = entry.map_or(ptr::null(), ptr::from_ref);
        self.0.store(entry.cast_mut(), Release);
    }
}

/// A table of `CHAINS` chains, which must be a power of two. Its values are never dropped.
///
/// # Invariants
///
/// While it is open, each chain ends in `end`. So a look-up need not test for an empty one.
pub(crate) struct Shortcuts<T, const CHAINS: usize> {
    chains: [Link<T>; CHAINS],
    /// It is written when the table is opened, so that a static table is all zeros.
    end: UnsafeCell<MaybeUninit<Entry<T>>>,
    /// The entries that wait to be reused. Every change to the table takes this lock.
    unused: NmiLock<Link<T>>,
}

// SAFETY: `end` is written before the table is shared, and the rest is atomic or locked.
unsafe impl<T: Send + Sync, const CHAINS: usize> Sync for Shortcuts<T, CHAINS> {}

/// Keeps a table open. Dropping it frees the entries.
pub(crate) struct Open<T: 'static, const CHAINS: usize>(&'static Shortcuts<T, CHAINS>);

impl<T, const CHAINS: usize> Shortcuts<T, CHAINS> {
    /// Makes a table that has yet to be opened.
    pub(crate) const fn new() -> Self {
        Self {
            chains: [const { Link::none() }; CHAINS],
            end: UnsafeCell::new(MaybeUninit::uninit()),
            unused: NmiLock::new(Link::none()),
        }
    }

    /// Makes the table ready. The result must outlive all of its users.
    pub(crate) fn open(&'static self, _: &Loading) -> Open<T, CHAINS> {
        // SAFETY: The module is loading, so nothing else uses the table yet.
        let end = unsafe { &mut *self.end.get() }.write(Entry::unused());
        for chain in &self.chains {
            chain.set(Some(end));
        }
        Open(self)
    }

    #[inline(always)]
    fn chain(&self, owner: usize, detail: usize) -> &Link<T> {
        const { assert!(CHAINS.is_power_of_two()) };
        let hash = (owner.wrapping_add(detail) as u32).wrapping_mul(0x61c8_8647);
        let index = hash >> const { u32::BITS - CHAINS.ilog2() };
        // SAFETY: The shift leaves a number below `CHAINS`.
        unsafe { self.chains.get_unchecked(index as usize) }
    }

    /// The value for a key, if it has one. It may be missed while others are being removed.
    ///
    /// # Safety
    ///
    /// The table is open, and the entries of `owner` are not removed while the result is in use.
    #[inline(always)]
    pub(crate) unsafe fn find(&self, owner: usize, detail: usize) -> Option<&T> {
        // SAFETY: By the invariant no chain is empty.
        let mut entry = unsafe { self.chain(owner, detail).get().unwrap_unchecked() };
        // The owner is compared first, since only that keeps the entry from being reused.
        while entry.owner.load(Acquire) != owner || entry.detail.load(Relaxed) != detail {
            entry = entry.next.get()?;
        }
        // SAFETY: The entry is in use, and by the caller's promise it stays so.
        Some(unsafe { (*entry.value.get()).assume_init_ref() })
    }

    /// Gives a key a value, unless it has one. It does nothing if there is no memory at hand.
    pub(crate) fn add(&self, owner: usize, detail: usize, value: T) {
        let mut value = Some(value);
        if !self.add_if_unused(owner, detail, &mut value) && context::may_lock() {
            // These flags neither wait nor wake anyone.
            if let Ok(entry) = KBox::new(Entry::unused(), __GFP_NOWARN) {
                self.unused.with(|unused| {
                    entry.next.set(unused.get());
                    unused.set(Some(KBox::leak(entry)));
                    Some(())
                });
                self.add_if_unused(owner, detail, &mut value);
            }
        }
    }

    /// Says whether the key has a value afterwards.
    fn add_if_unused(&self, owner: usize, detail: usize, value: &mut Option<T>) -> bool {
        let chain = self.chain(owner, detail);
        let added = self.unused.with(|unused| {
            // SAFETY: Nothing is removed while the lock is held. The caller uses an open table.
            if chain.get().is_none() || unsafe { self.find(owner, detail) }.is_some() {
                return Some(());
            }
            let entry = unused.get()?;
            // SAFETY: The entry has no owner, so no reader looks at its value.
            unsafe { (*entry.value.get()).write(value.take()?) };
            unused.set(entry.next.get());
            entry.next.set(chain.get());
            entry.detail.store(detail, Relaxed);
            entry.owner.store(owner, Release);
            chain.set(Some(entry));
            Some(())
        });
        added.is_some()
    }

    /// Calls `visit` under the lock with each link to an entry whose owner `is_meant`, and with the
    /// list of unused entries.
    fn each(&self, is_meant: impl Fn(usize) -> bool, visit: impl Fn(&Link<T>, &Link<T>)) {
        // This waits for an addition that is under way, whose chain may still look empty.
        self.unused.with(|_| Some(()));
        let is_last = |entry: &Entry<T>| entry.next.get().is_none();
        for chain in self
            .chains
            .iter()
            .filter(|it| !it.get().is_none_or(|it| ptr::eq(it, self.end.get().cast())))
        {
            self.unused.with(|unused| -> Option<()> {
                let mut link = chain;
                loop {
                    let entry = link.get().filter(|entry| !is_last(entry))?;
                    if is_meant(entry.owner.load(Relaxed)) {
                        visit(link, unused);
                    }
                    if link.get().is_some_and(|now| ptr::eq(now, entry)) {
                        link = &entry.next;
                    }
                }
            });
        }
    }

    /// Makes later look-ups miss the entries that `owner` has now. They stay until they are removed.
    /// Not from NMI.
    pub(crate) fn close(&self, owner: usize) {
        self.each(
            |it| it == owner,
            |link, _| {
                if let Some(entry) = link.get() {
                    entry.detail.store(CLOSED, Relaxed);
                }
            },
        );
    }

    /// Removes the entries of each owner that `is_gone`. It looks at the whole table. Not from NMI.
    pub(crate) fn remove(&self, is_gone: impl Fn(usize) -> bool) {
        self.each(is_gone, |link, unused| {
            if let Some(entry) = link.get() {
                link.set(entry.next.get());
                entry.owner.store(NOBODY, Relaxed);
                entry.detail.store(CLOSED, Relaxed);
                entry.next.set(unused.get());
                unused.set(Some(entry));
            }
        });
    }
}

impl<T, const CHAINS: usize> Drop for Open<T, CHAINS> {
    fn drop(&mut self) {
        self.0.remove(|_| true);
        let take = |unused: &mut Link<T>| Some(unused.0.swap(ptr::null_mut(), Relaxed));
        let mut next = self.0.unused.with(take).unwrap_or(ptr::null_mut());
        while !next.is_null() {
            // SAFETY: `add` has leaked this box, and the table has no user left.
            next = unsafe { KBox::from_raw(next) }.next.0.load(Relaxed);
        }
    }
}
