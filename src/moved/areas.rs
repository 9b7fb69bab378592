// SPDX-License-Identifier: GPL-2.0

//! Counts the `vmalloc` areas that `kvmalloc` has given to modules with a heap.
//!
//! The areas are the kernel's, which tells us of each one that is freed. These functions need
//! `context::may_lock`. The lock of the table is a leaf.

use super::ModuleHeap;
use crate::{
    account::Tracker,
    slab::Mark,
    sys::{
        global::{Global, Installed, Loading},
        lock::{new_irq_lock, IrqLock},
        vmalloc::AreaWatcher,
        wait::Waiters,
    },
};
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use kernel::{
    alloc::flags::GFP_ATOMIC,
    prelude::*,
    rbtree::{RBTree, RBTreeNode},
    sync::{rcu, Arc},
};

/// One area, which stays counted until this is dropped.
struct Area {
    tracker: Arc<Tracker>,
    mark: Mark,
    bytes: usize,
    /// The earlier areas at this address of whose free we have yet to hear.
    late_notices: usize,
}

impl Drop for Area {
    fn drop(&mut self) {
        self.tracker.freed(self.mark, self.bytes);
        COUNT.fetch_sub(1, Relaxed);
        if self.tracker.account.areas.fetch_sub(1, Relaxed) == 1 {
            Waiters::wake_all();
        }
    }
}

/// The areas of all heaps, by the inverse of their address, which kmemleak takes for no pointer.
#[pin_data]
pub(super) struct Areas {
    #[pin]
    tree: IrqLock<RBTree<usize, Area>>,
}

static AREAS: Global<Areas> = Global::new();

/// The number of [`Area`]s. While there is none, the frees of other areas take no lock of ours.
static COUNT: AtomicUsize = AtomicUsize::new(0);

/// The result must outlive every heap, and the watch on areas. May sleep.
pub(super) fn install(loading: &Loading) -> Result<Installed<Pin<KBox<Areas>>>> {
    let areas = pin_init!(Areas {
        tree <- new_irq_lock!(RBTree::new(), c"rust_slab areas"),
    });
    Ok(AREAS.install(KBox::pin_init(areas, GFP_KERNEL)?, loading))
}

/// Counts a new area of `heap`. Says whether there was memory for that.
pub(super) fn track(heap: &ModuleHeap, address: usize, bytes: usize, mark: Mark) -> bool {
    let Some(areas) = AREAS.get() else {
        return false;
    };
    COUNT.fetch_add(1, Relaxed);
    heap.account.areas.fetch_add(1, Relaxed);
    heap.blocks.tracker.allocated(mark, bytes);
    let area = Area {
        tracker: heap.blocks.tracker.clone(),
        mark,
        bytes,
        late_notices: 0,
    };
    let Ok(node) = RBTreeNode::new(!address, area, GFP_ATOMIC | __GFP_NOWARN) else {
        return false;
    };
    let _stay = rcu::read_lock();
    let mut tree = areas.tree.lock();
    // The kernel can reuse an address just before it tells us that the old area was freed.
    let late_notices = tree.get(&!address).map_or(0, |old| old.late_notices + 1);
    let old = tree.insert(node);
    if let Some(new) = tree.get_mut(&!address) {
        new.late_notices = late_notices;
    }
    drop(tree);
    drop(old);
    true
}

/// Stops counting the area at `address`, if a heap has it.
pub(super) fn untrack(address: usize) {
    // The heap ends a grace period after it is empty, so this never drops its last reference.
    let _stay = rcu::read_lock();
    let Some(mut tree) = AREAS.get().map(|areas| areas.tree.lock()) else {
        return;
    };
    let node = match tree.get_mut(&!address) {
        Some(area) if area.late_notices > 0 => return area.late_notices -= 1,
        _ => tree.remove_node(&!address),
    };
    drop(tree);
    drop(node);
}

/// The bytes that are counted for the area at `address`, or 0.
pub(super) fn size_of(address: usize) -> usize {
    let tree = AREAS.get().map(|areas| areas.tree.lock());
    tree.and_then(|tree| Some(tree.get(&!address)?.bytes))
        .unwrap_or(0)
}

impl AreaWatcher for Areas {
    fn area_is_freed(address: usize) {
        if COUNT.load(Relaxed) > 0 {
            untrack(address);
        }
    }
}
