// SPDX-License-Identifier: GPL-2.0

//! Keeps track of large allocations, which belong to no cache: how many there are of each size
//! and, with the debugging option U, who made them.
//!
//! The lock of a [`Stamps`] is a leaf: nothing is allocated, freed or locked under it.

use crate::{
    debug::{settings, StackHistogram, Stamp},
    policy::{classes, flags::Flags, name::Name, row_name::RowName, shape::order_for},
    sys::{
        context,
        global::{Global, Installed, Loading},
        lock::{new_irq_lock, IrqLock},
        page::{Page, MACHINE},
        saved_stack::SavedStack,
    },
};
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use kernel::{
    alloc::flags::GFP_NOWAIT,
    prelude::*,
    rbtree::{RBTree, RBTreeNode},
    str::CString,
};

/// The number of page orders.
pub(super) const ORDERS: usize = MACHINE.max_order as usize + 1;

/// A count of blocks for each page order. Any context.
pub(super) struct ByOrder([AtomicUsize; ORDERS]);

impl ByOrder {
    /// All counts are 0.
    pub(super) const fn new() -> Self {
        Self([const { AtomicUsize::new(0) }; ORDERS])
    }

    /// Changes the count of one order.
    pub(super) fn add(&self, order: u32, amount: isize) {
        if let Some(count) = self.0.get(order as usize) {
            count.fetch_add(amount as usize, Relaxed);
        }
    }

    /// The count of one order.
    pub(super) fn get(&self, order: u32) -> usize {
        let count = self.0.get(order as usize);
        count.map_or(0, |count| count.load(Relaxed))
    }
}

/// The blocks that have not gone back to the page allocator.
static BLOCKS: ByOrder = ByOrder::new();

/// The stamps of each order that has the option U.
static STAMPS: [Global<Stamps>; ORDERS] = [const { Global::new() }; ORDERS];

/// The large allocations of one page order.
#[derive(Clone, Copy)]
pub(crate) struct LargeClass {
    order: usize,
}

impl LargeClass {
    /// Every class, the smallest first.
    pub(crate) fn all() -> impl Iterator<Item = Self> {
        let largest_size_class = classes::SIZES.last().copied().unwrap_or(0);
        let first = order_for(largest_size_class + 1, &MACHINE) as usize;
        (first..ORDERS).map(|order| Self { order })
    }

    /// The class of blocks of this order, which may be smaller than any of [`Self::all`].
    pub(crate) fn of_order(order: u32) -> Self {
        Self {
            order: order as usize,
        }
    }

    fn of(page: Page) -> Self {
        Self::of_order(page.order())
    }

    /// Counts a new allocation, and records the caller as its owner. Needs `may_lock`.
    pub(crate) fn add(page: Page) {
        BLOCKS.add(page.order(), 1);
        if let Some(stamps) = Self::of(page).stamps() {
            stamps.add(page);
        }
    }

    /// Undoes [`Self::add`], before the block goes back to the page allocator. Needs `may_lock`.
    pub(crate) fn remove(page: Page) {
        if let Some(stamps) = Self::of(page).stamps() {
            stamps.remove(page);
        }
        BLOCKS.add(page.order(), -1);
    }

    /// The pages of one allocation.
    pub(crate) fn pages(self) -> usize {
        1 << self.order
    }

    /// The bytes of one allocation.
    pub(crate) fn bytes(self) -> usize {
        self.pages() * MACHINE.page_size
    }

    /// The allocations that hold memory. That includes those whose free is deferred.
    pub(crate) fn count(self) -> usize {
        BLOCKS.get(self.order as u32)
    }

    /// The name of the class's row in `/proc/rust_slabinfo`.
    pub(crate) fn row_name(self) -> RowName<'static> {
        RowName::Large {
            bytes: self.bytes(),
        }
    }

    /// The same name, for debugfs and for the patterns of `debug=`.
    pub(crate) fn name(self) -> Result<Name> {
        let text = CString::try_from_fmt(format_args!("{}", self.row_name()))?;
        Name::new(text.to_bytes()).map_err(|_| EINVAL)
    }

    fn stamps(self) -> Option<&'static Stamps> {
        STAMPS.get(self.order)?.get()
    }

    /// Whether the class has the option U.
    pub(crate) fn stores_user(self) -> bool {
        self.stamps().is_some()
    }

    /// The allocations, by who made them. Fails without the option U. May sleep.
    pub(crate) fn traces(self) -> Result<StackHistogram> {
        self.stamps().ok_or(EINVAL)?.traces()
    }
}

/// Who made each allocation of one class.
#[pin_data]
struct Stamps {
    class: LargeClass,
    #[pin]
    tracks: IrqLock<RBTree<usize, Stamp>>,
}

impl Stamps {
    /// The address is inverted, or kmemleak would take the key for a pointer to the allocation.
    fn key(page: Page) -> usize {
        !page.address()
    }

    /// An allocation goes unrecorded if there is no memory for the record.
    #[cold]
    fn add(&self, page: Page) {
        if let Ok(node) = RBTreeNode::new(Self::key(page), Stamp::now(), GFP_NOWAIT) {
            // Named, so that a node would be freed after the lock is released.
            let _replaced = self.tracks.lock().insert(node);
        }
    }

    #[cold]
    fn remove(&self, page: Page) {
        // Named, so that the node is freed after the lock is released.
        let _node = self.tracks.lock().remove_node(&Self::key(page));
    }

    /// The record with the lowest key that is `from` or higher.
    fn first_from(&self, from: usize) -> Option<(usize, Stamp)> {
        let tracks = self.tracks.lock();
        let cursor = tracks.cursor_lower_bound(&from)?;
        let (&key, &track) = cursor.current();
        Some((key, track))
    }

    /// Takes the lock once for each record, so that interrupts are never off for long.
    fn traces(&self) -> Result<StackHistogram> {
        let mut traces = StackHistogram::new()?;
        let (mut from, mut recorded) = (0, 0);
        while let Some((key, track)) = self.first_from(from) {
            traces.add(Some(track));
            recorded += 1;
            from = key + 1;
            context::cond_resched();
        }
        traces.add_unknown(self.class.count().saturating_sub(recorded));
        Ok(traces)
    }
}

/// Records the stamps of large allocations while it lives. Dropping it logs their leaks.
pub(crate) struct LargeStamps(KVec<Installed<Pin<KBox<Stamps>>>>);

impl LargeStamps {
    /// Starts recording for each class that `debug=` gives the option U. May sleep.
    ///
    /// The result must outlive every allocation and free, deferred ones too.
    pub(crate) fn install(loading: &Loading) -> Result<Self> {
        let mut installed = KVec::new();
        for class in LargeClass::all() {
            let flags = settings::choice_for(&class.name()?).flags;
            if !flags.any(Flags::STORE_USER) {
                continue;
            }
            SavedStack::prepare()?;
            let stamps = pin_init!(Stamps {
                class,
                tracks <- new_irq_lock!(RBTree::new(), c"rust_slab large stamps"),
            });
            let stamps = KBox::pin_init(stamps, GFP_KERNEL)?;
            let global = STAMPS.get(class.order).ok_or(EINVAL)?;
            installed.push(global.install(stamps, loading), GFP_KERNEL)?;
        }
        Ok(Self(installed))
    }
}

impl Drop for LargeStamps {
    fn drop(&mut self) {
        for stamps in &self.0 {
            let (name, count) = (stamps.class.row_name(), stamps.class.count());
            if count == 0 {
                continue;
            }
            pr_err!("{}\n", format_args!("{name}: {count} never freed"));
            if let Ok(traces) = stamps.traces() {
                traces.log_as_leaks();
            }
        }
    }
}
