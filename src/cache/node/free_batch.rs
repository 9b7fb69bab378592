// SPDX-License-Identifier: GPL-2.0

//! Returning free slots to their slabs. Needs `may_lock`.
//!
//! Slots of one slab are linked into a detached free list, so that each slab gets one atomic
//! update. Only a slab that has to change lists needs the node lock. A few such lists are gathered,
//! and then pushed under one hold of the lock.

use super::{access::NodeAccess, cache::NodeCache};
use crate::{
    cache::common::Counter,
    policy::magazine::SLABS_PER_LOCK,
    slab::{DetachedFreeList, Geometry, Magazine, Sent, SlabList, Slot},
};

/// The number of slabs whose slots are gathered at a time. Frees tend to come from few slabs, or
/// from very many, so more would not help.
const OPEN_LISTS: usize = 8;

/// Gathering stops after this many lists were sent with one slot. The batch is then spread over so
/// many slabs that it is cheaper to send each run of slots at once.
const LONE_SLOTS: usize = 4;

/// Pushes detached free lists on their slabs. Dropping it pushes those that wait for the lock.
struct Sender<'a, 'b> {
    nodes: &'b mut NodeAccess<'a>,
    node: &'b NodeCache,
    /// A CPU's partial list, which takes slabs that were full, and the most that it may hold.
    cpu_partial: Option<(&'b mut SlabList, usize)>,
    /// The lists that wait for the node lock. The first `waiting` places are in use.
    unsent: [Option<DetachedFreeList>; SLABS_PER_LOCK],
    waiting: usize,
    atomics: usize,
}

impl<'a, 'b> Sender<'a, 'b> {
    #[inline]
    fn new(nodes: &'b mut NodeAccess<'a>, node: &'b NodeCache) -> Self {
        Self {
            nodes,
            node,
            cpu_partial: None,
            unsent: Default::default(),
            waiting: 0,
            atomics: 0,
        }
    }

    /// Pushes `slots` on their slab without the node lock if it can, and otherwise queues them.
    #[inline(always)]
    fn send(&mut self, slots: DetachedFreeList) {
        self.atomics += 1;
        let partial = self
            .cpu_partial
            .as_mut()
            .filter(|(list, most)| list.len() < *most);
        let sent = slots.send(&self.nodes.common.geometry, partial.is_some());
        match (sent, partial) {
            (Sent::NeedsLock(slots), _) => {
                if let Some(place) = self.unsent.get_mut(self.waiting) {
                    *place = Some(slots);
                }
                self.waiting += 1;
                if self.waiting == SLABS_PER_LOCK {
                    self.send_under_lock();
                }
            }
            (Sent::Adopted(slab), Some((list, _))) => list.push(slab),
            _ => {}
        }
    }

    /// Pushes the queued lists under one hold of the node lock.
    #[inline(never)]
    fn send_under_lock(&mut self) {
        let geometry = &self.nodes.common.geometry;
        self.nodes.locked(self.node, |stock| {
            for slots in self.unsent.iter_mut().map_while(Option::take) {
                stock.lists.receive(geometry, slots);
            }
        });
        self.waiting = 0;
    }
}

impl Drop for Sender<'_, '_> {
    fn drop(&mut self) {
        if self.waiting > 0 {
            self.send_under_lock();
        }
        self.nodes.common.count(Counter::SlabAtomics, self.atomics);
    }
}

/// Free slots on their way to the slabs of one node cache. Dropping it sends the last of them.
pub(crate) struct FreeBatch<'a, 'b> {
    /// The lists that are being gathered, each at the hash of its slab.
    open: [Option<DetachedFreeList>; OPEN_LISTS],
    /// How many lists had only one slot when another slab displaced them from `open`.
    lone_slots: usize,
    sender: Sender<'a, 'b>,
}

impl<'a, 'b> FreeBatch<'a, 'b> {
    /// Makes an empty batch for slots of `node`.
    #[inline]
    pub(crate) fn new(nodes: &'b mut NodeAccess<'a>, node: &'b NodeCache) -> Self {
        Self {
            open: Default::default(),
            lone_slots: 0,
            sender: Sender::new(nodes, node),
        }
    }

    /// Lets slabs that were full go to a CPU's partial list, until that holds `most`.
    #[inline]
    pub(crate) fn adopt_into(&mut self, list: &'b mut SlabList, most: usize) {
        self.sender.cpu_partial = Some((list, most));
    }

    /// Takes up to `count` slots from the top of `magazine`, `step` at a time. It stops early if they
    /// are scattered, so that a slab gets fewer than two.
    #[inline]
    pub(crate) fn take_unless_scattered(
        &mut self,
        magazine: &mut Magazine,
        count: usize,
        step: usize,
    ) {
        let mut taken = step.min(count);
        self.take_from(magazine, taken);
        while taken < count && 2 * self.lists() <= taken {
            self.take_from(magazine, step.min(count - taken));
            taken += step;
        }
    }

    /// Returns the number of detached free lists so far, sent or not.
    fn lists(&self) -> usize {
        self.sender.atomics + self.open.iter().flatten().count()
    }

    /// Takes up to `count` slots from the top of `magazine`.
    #[inline(never)]
    fn take_from(&mut self, magazine: &mut Magazine, count: usize) {
        // Each atomic update waits until the link before it is written. Without a prefetch, the
        // cache misses on the links would come one after another.
        for slot in magazine.slots().iter().rev().take(count) {
            slot.prefetch_link(&self.sender.nodes.common.geometry);
        }
        let mut slots = magazine.drain(count);
        let mut next = slots.next();
        while self.lone_slots < LONE_SLOTS {
            let Some(slot) = next else { return };
            next = self.add_run(slot, &mut slots);
        }
        let geometry = &self.sender.nodes.common.geometry;
        while let Some(slot) = next {
            let mut list = DetachedFreeList::new(geometry, slot);
            next = extend(&mut list, geometry, &mut slots);
            self.sender.send(list);
        }
    }

    /// Adds a slot of the batch's node cache.
    #[inline]
    pub(crate) fn add(&mut self, slot: Slot) {
        let _none = self.add_run(slot, &mut core::iter::empty());
    }

    /// Adds `slot`, and what follows it in `rest` while that is of the same slab. Returns the first
    /// slot that is not.
    #[inline(always)]
    fn add_run(&mut self, slot: Slot, rest: &mut impl Iterator<Item = Slot>) -> Option<Slot> {
        let geometry = &self.sender.nodes.common.geometry;
        let open = self.open.get_mut(slot.slab().page().hash() % OPEN_LISTS)?;
        let refused = match open {
            Some(list) => list.add(geometry, slot).err(),
            None => Some(slot),
        };
        if let Some(slot) = refused {
            if let Some(displaced) = open.replace(DetachedFreeList::new(geometry, slot)) {
                self.lone_slots += usize::from(displaced.len() == 1);
                self.sender.send(displaced);
            }
        }
        extend(open.as_mut()?, geometry, rest)
    }
}

/// Adds from `slots` while they are of the list's slab, and returns the first that is not.
#[inline(always)]
fn extend(
    list: &mut DetachedFreeList,
    geometry: &Geometry,
    slots: &mut impl Iterator<Item = Slot>,
) -> Option<Slot> {
    slots.find_map(|slot| list.add(geometry, slot).err())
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
        if let Some(count @ 1..) = magazine.len().checked_sub(keep) {
            FreeBatch::new(self, node).take_from(magazine, count);
        }
    }

    /// Returns the slots in one of the depot's arrays to their slabs, and frees it. Returns false
    /// if there was none.
    pub(crate) fn flush_depot_array(&mut self, node: &NodeCache) -> bool {
        let Some(mut array) = self.take_depot_array(node) else {
            return false;
        };
        self.free_down_to(node, &mut array, 0);
        true
    }
}
