// SPDX-License-Identifier: GPL-2.0

//! Returning free slots to their slabs. Needs `may_lock`.
//!
//! Slots of one slab are linked into a detached free list, so that each slab gets one atomic
//! update. The node lock is taken only if a slab has to change lists, and is then kept to the end
//! of the batch.

use super::{access::NodeAccess, cache::NodeCache, stock::Stock};
use crate::{
    cache::common::Counter,
    policy::magazine::MAX_BATCH,
    slab::{DetachedFreeList, Magazine, Sent, SlabList, Slot},
    sys::lock::IrqGuard,
};

/// The lists that are gathered at a time. Frees tend to come from few slabs, or from very many.
const OPEN_LISTS: usize = 8;

/// A batch ends once it has touched this many slabs, which bounds the time with interrupts off.
const MOST_SLABS: usize = 16;

/// Pushes detached free lists on their slabs. Dropping it drops the node lock, if it was taken.
struct Sender<'a, 'b> {
    nodes: &'b mut NodeAccess<'a>,
    node: &'b NodeCache,
    /// A CPU's partial list, which takes slabs that were full, and the most that it may hold.
    cpu_partial: Option<(&'b mut SlabList, usize)>,
    stock: Option<IrqGuard<'b, Stock>>,
    atomics: usize,
}

impl<'a, 'b> Sender<'a, 'b> {
    #[inline]
    fn new(nodes: &'b mut NodeAccess<'a>, node: &'b NodeCache) -> Self {
        Self {
            nodes,
            node,
            cpu_partial: None,
            stock: None,
            atomics: 0,
        }
    }

    #[inline(never)]
    fn send(&mut self, mut slots: DetachedFreeList) {
        let common = self.nodes.common;
        self.atomics += 1;
        if self.stock.is_none() {
            let partial = self
                .cpu_partial
                .as_mut()
                .filter(|(list, most)| list.len() < *most);
            match (slots.send(&common.geometry, partial.is_some()), partial) {
                (Sent::NeedsLock(unsent), _) => slots = unsent,
                (Sent::Adopted(slab), Some((list, _))) => return list.push(slab),
                _ => return,
            }
            common.count(Counter::NodeLocks, 1);
            self.stock = Some(self.node.stock.lock());
        }
        if let Some(stock) = &mut self.stock {
            stock.lists.receive(&common.geometry, slots);
        }
    }
}

impl Drop for Sender<'_, '_> {
    fn drop(&mut self) {
        if let Some(stock) = &mut self.stock {
            self.nodes.before_unlock(self.node, stock);
        }
        self.nodes.common.count(Counter::SlabAtomics, self.atomics);
    }
}

/// Free slots on their way to the slabs of one node cache. Dropping it sends the last of them.
pub(crate) struct FreeBatch<'a, 'b> {
    open: [Option<DetachedFreeList>; OPEN_LISTS],
    slabs: usize,
    sender: Sender<'a, 'b>,
}

impl<'a, 'b> FreeBatch<'a, 'b> {
    /// An empty batch for slots of `node`.
    #[inline]
    pub(crate) fn new(nodes: &'b mut NodeAccess<'a>, node: &'b NodeCache) -> Self {
        Self {
            open: Default::default(),
            slabs: 0,
            sender: Sender::new(nodes, node),
        }
    }

    /// Lets slabs that were full go to a CPU's partial list, until that holds `most`.
    #[inline]
    pub(crate) fn adopt_into(&mut self, list: &'b mut SlabList, most: usize) {
        self.sender.cpu_partial = Some((list, most));
    }

    /// Takes up to `count` slots from the top of `magazine`, and at least one.
    #[inline(never)]
    pub(crate) fn take_from(&mut self, magazine: &mut Magazine, count: usize) {
        let keep = magazine.len().saturating_sub(count);
        while magazine.len() > keep && self.slabs < MOST_SLABS {
            self.extend(magazine.drain((magazine.len() - keep).min(MOST_SLABS)));
        }
    }

    /// Adds slots of the batch's node cache.
    #[inline]
    pub(crate) fn extend(&mut self, slots: impl IntoIterator<Item = Slot>) {
        let geometry = &self.sender.nodes.common.geometry;
        let mut slots = slots.into_iter();
        let mut next = slots.next();
        while let Some(slot) = next.take() {
            let Some(open) = self.open.get_mut(slot.slab().page().hash() % OPEN_LISTS) else {
                return;
            };
            let refused = match open {
                Some(list) => list.add(geometry, slot).err(),
                None => Some(slot),
            };
            if let Some(slot) = refused {
                self.slabs += 1;
                if let Some(displaced) = open.replace(DetachedFreeList::new(geometry, slot)) {
                    self.sender.send(displaced);
                }
            }
            // The next slots are likely to be of the same slab, and then need no look-up.
            let Some(list) = open else { return };
            for slot in slots.by_ref() {
                if let Err(of_another_slab) = list.add(geometry, slot) {
                    next = Some(of_another_slab);
                    break;
                }
            }
        }
    }
}

impl Drop for FreeBatch<'_, '_> {
    fn drop(&mut self) {
        for open in &mut self.open {
            if let Some(list) = open.take() {
                self.sender.send(list);
            }
        }
    }
}

impl NodeAccess<'_> {
    /// Returns one slot to its slab.
    pub(crate) fn free_slot(&mut self, slot: Slot) {
        if let Some(node) = self.caches.get(slot.slab().node_cache()) {
            let list = DetachedFreeList::new(&self.common.geometry, slot);
            Sender::new(self, node).send(list);
        }
    }

    /// Returns slots from the top of `magazine` to their slabs in `node`, until `keep` are left.
    pub(crate) fn free_down_to(&mut self, node: &NodeCache, magazine: &mut Magazine, keep: usize) {
        while magazine.len() > keep {
            let count = (magazine.len() - keep).min(MAX_BATCH);
            FreeBatch::new(self, node).take_from(magazine, count);
        }
    }

    /// Returns all slots of the depot to their slabs, and frees its array.
    pub(crate) fn flush_depot(&mut self, node: &NodeCache) {
        let mut depot = self.take_depot(node);
        self.free_down_to(node, &mut depot, 0);
    }
}
