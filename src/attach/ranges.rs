// SPDX-License-Identifier: GPL-2.0

//! The entries of allocations that have no address in RAM's direct map: `vmalloc` areas, or per-CPU memory.
//!
//! Those allocators take global locks themselves, so a tree under one more costs them little. These
//! functions need `context::may_lock`.

use super::entry::Entry;
use crate::sys::{
    context,
    lock::{new_irq_lock, IrqLock},
};
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use kernel::{
    alloc::flags::GFP_NOWAIT,
    prelude::*,
    rbtree::{RBTree, RBTreeNode},
};

/// One allocation.
#[derive(Clone, Copy)]
pub(super) struct Span {
    /// The inverse of its address, so that a scan for leaks does not take this for a pointer to it.
    inverse: usize,
    pub(super) len: usize,
    pub(super) entry: Entry,
}

impl Span {
    /// Its address.
    pub(super) fn start(&self) -> usize {
        !self.inverse
    }
}

/// The allocations of one allocator.
#[pin_data]
pub(super) struct Ranges {
    #[pin]
    tree: IrqLock<RBTree<usize, (usize, Entry)>>,
    /// While there is none, a free takes no lock.
    len: AtomicUsize,
}

impl Ranges {
    /// What SLUB gives to each node of the tree.
    const NODE_BYTES: usize = 64;

    /// Makes an empty tree. May sleep.
    pub(super) fn new() -> Result<Pin<KBox<Self>>> {
        let ranges = pin_init!(Self {
            tree <- new_irq_lock!(RBTree::new(), c"rust_slab ranges"),
            len: AtomicUsize::new(0),
        });
        KBox::pin_init(ranges, GFP_KERNEL)
    }

    /// Enters an allocation, and returns the entry that was at its address. Fails without memory.
    pub(super) fn put(&self, start: usize, len: usize, entry: Entry) -> Result<Option<Entry>> {
        let node = RBTreeNode::new(!start, (len, entry), GFP_NOWAIT | __GFP_NOWARN)?;
        let old = self.tree.lock().insert(node);
        self.len.fetch_add(usize::from(old.is_none()), Relaxed);
        Ok(old.map(|node| node.to_key_value().1 .1))
    }

    /// Takes out the allocation at `start`.
    pub(super) fn take(&self, start: usize) -> Option<Span> {
        self.take_if(start, |_| true)
    }

    /// The same, if `is_it` picks its entry.
    pub(super) fn take_if(&self, start: usize, is_it: impl FnOnce(Entry) -> bool) -> Option<Span> {
        if self.len.load(Relaxed) == 0 {
            return None;
        }
        let mut tree = self.tree.lock();
        let node = is_it(tree.get(&!start)?.1).then(|| tree.remove_node(&!start))??;
        drop(tree);
        self.len.fetch_sub(1, Relaxed);
        let (inverse, (len, entry)) = node.to_key_value();
        Some(Span {
            inverse,
            len,
            entry,
        })
    }

    /// The allocation with the highest address whose inverse is at least `key`.
    fn at_least(&self, key: usize) -> Option<Span> {
        let tree = self.tree.lock();
        let cursor = tree.cursor_lower_bound(&key)?;
        let (&inverse, &(len, entry)) = cursor.current();
        Some(Span {
            inverse,
            len,
            entry,
        })
    }

    /// Takes out all that lies in the `len` bytes at `start`. Without memory it takes out more.
    pub(super) fn cut_out(&self, start: usize, len: usize) {
        let end = start.saturating_add(len);
        let overlapping = || {
            let last =
                (self.len.load(Relaxed) > 0).then(|| self.at_least(!end.saturating_sub(1)))??;
            (last.start().saturating_add(last.len) > start).then(|| last.start())
        };
        while let Some(address) = overlapping() {
            let Some(span) = self.take(address) else {
                continue;
            };
            for rest in [address..start, end..address.saturating_add(span.len)] {
                if !rest.is_empty() {
                    let _ = self.put(rest.start, rest.end - rest.start, span.entry);
                }
            }
        }
    }

    /// Changes or removes the entry of `span`. Fails if it has changed meanwhile.
    pub(super) fn replace(&self, span: &Span, new: Option<Entry>) -> bool {
        let Some(new) = new else {
            return self.take_if(span.start(), |it| it == span.entry).is_some();
        };
        let mut tree = self.tree.lock();
        let value = tree.get_mut(&span.inverse).filter(|it| it.1 == span.entry);
        value.map(|value| value.1 = new).is_some()
    }

    /// Calls `visit` with each allocation, by falling address, and without the lock. May sleep.
    pub(super) fn for_each(&self, mut visit: impl FnMut(Span)) {
        let mut next = Some(0);
        while let Some(span) = next.and_then(|key| self.at_least(key)) {
            visit(span);
            next = span.inverse.checked_add(1);
            context::cond_resched();
        }
    }

    /// The memory that it takes.
    pub(super) fn bytes(&self) -> usize {
        self.len.load(Relaxed).saturating_mul(Self::NODE_BYTES)
    }
}
