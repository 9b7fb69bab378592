// SPDX-License-Identifier: GPL-2.0

//! What one CPU keeps of one cache, and how it trades with its node. Needs `may_lock`.

use super::budget;
use crate::{
    cache::{
        common::{Common, Counter},
        node::{FreeBatch, NodeAccess, NodeCache},
    },
    debug::Checkers,
    policy::{
        magazine::{slab_batch, slab_step, Bounds, Miss, Plan, Sizer, REMOTE_BATCH},
        sieve::Sieve,
    },
    slab::{FreeList, Geometry, Key, Magazine, Remainder, SlabList, Slot},
    sys::{gfp::Gfp, numa::Node, percpu::Cpu},
};
use kernel::page::PAGE_SIZE;

/// One CPU's share of a cache. The fields that the fast path needs come first.
///
/// Nobody may interrupt an isolated CPU to take memory back. So it keeps only a magazine of the
/// initial size: no slab, and no remote batch. So does any CPU for a debugged cache, whose slabs
/// must all stay on the nodes' lists.
#[repr(C)]
pub(super) struct CpuCache {
    /// The free objects that the fast path uses. All are of the home node.
    pub(super) magazine: Magazine,
    /// The key that the fast path checks a freed pointer's tag with. It is the home node's, or one
    /// that matches nothing if every free needs the slow path.
    pub(super) key: Key,
    /// The home node, which is the nearest node to this CPU that has memory.
    pub(super) home: Node,
    pub(super) cpu: Cpu,
    pub(super) isolated: bool,
    sieve: Sieve<PAGE_SIZE>,
    sizer: Sizer,
    /// The slab that refills the magazine.
    pub(super) active: Option<FreeList>,
    /// The frozen slabs that become active next, the oldest first.
    pub(super) partial: SlabList,
    /// The remote batch, in which freed objects of other nodes wait to go back to their slabs.
    pub(super) remote: Magazine,
    /// Like `key`, but for the node of the last object that the slow path added to `remote`.
    pub(super) remote_key: Key,
    /// The index of that node's cache, or `None` if `remote` has objects of several nodes.
    remote_node: Option<u16>,
}

impl CpuCache {
    /// Makes a CPU cache without a magazine. The first slow call allocates one, and picks the home
    /// node.
    pub(super) fn new(cpu: Cpu, geometry: &Geometry) -> Self {
        Self {
            magazine: Magazine::default(),
            key: geometry.key(None),
            home: Node::FIRST,
            cpu,
            isolated: false,
            sieve: Sieve::default(),
            sizer: Sizer::default(),
            active: None,
            partial: SlabList::default(),
            remote: Magazine::default(),
            remote_key: geometry.key(None),
            remote_node: None,
        }
    }

    /// Gives a flushed CPU cache a magazine for objects of `home`. Returns whether that worked.
    pub(super) fn start(&mut self, nodes: &NodeAccess<'_>, home: Node) -> bool {
        let common = nodes.common;
        self.home = home;
        self.key = key_for_fast_frees(common, home.index());
        let capacity = common.magazine_bounds().initial;
        if capacity == 0 || self.magazine.resize(capacity).is_err() {
            return false;
        }
        self.count_at_home(nodes, 1);
        true
    }

    /// Tells the home node that one more, or one fewer, CPU uses it. That sizes its depot.
    fn count_at_home(&self, nodes: &NodeAccess<'_>, change: isize) {
        if let Some(node) = nodes.caches.get(self.home.index()) {
            node.count_cpu(change);
        }
    }

    /// Refills an empty magazine: from the CPU's slabs, else from the depot or slabs of `node`.
    pub(super) fn refill(&mut self, nodes: &mut NodeAccess<'_>, node: &NodeCache) {
        let common = nodes.common;
        let wanted = self.plan(nodes, node, Miss::Empty).batch.max(1);
        let from_slabs = wanted.min(slab_step(common.geometry.preferred.packing.slots));
        let at_hand = self.fill_from_slabs(nodes, from_slabs);
        common.count(Counter::AllocFromCpuSlab, at_hand);
        if at_hand * 2 >= from_slabs || !node.has_stock() {
            return;
        }

        let (wanted, from_slabs) = (wanted - at_hand, from_slabs - at_hand);
        let from_depot = nodes.refill(
            node,
            (wanted, from_slabs),
            &mut self.magazine,
            &mut self.partial,
        );
        if from_depot > 0 {
            return common.count(Counter::AllocFromDepot, from_depot);
        }
        common.count(Counter::SlabAtomics, self.partial.len());
        common.count(
            Counter::AllocFromNode,
            self.fill_from_slabs(nodes, from_slabs),
        );
    }

    /// Sifts the magazine before an allocation: while the top slot is of a sparse slab, it is
    /// returned to that slab, so that the slab can empty. Returns whether to go on sifting.
    #[inline(never)]
    pub(super) fn sift(&mut self, nodes: &mut NodeAccess<'_>, node: &NodeCache) -> bool {
        let from_top = self.magazine.slots().iter().rev();
        let sparse = from_top.take_while(|slot| slot.slab().is_sparse()).count();
        let keep = self.magazine.len() - sparse;
        nodes.free_down_to(node, &mut self.magazine, keep);
        self.sieve.goes_on(sparse > 0, keep == 0)
    }

    /// Returns whether a slab that the source has just given can become this CPU's active slab.
    pub(super) fn can_activate(&self, slab: &FreeList) -> bool {
        self.home.index() == slab.view().node_cache()
            && self.active.is_none()
            && self.magazine.room() > 0
    }

    /// Makes `slab` the active one, and fills the magazine from it.
    pub(super) fn activate(&mut self, nodes: &mut NodeAccess<'_>, slab: FreeList) {
        let wanted = slab.len();
        self.active = Some(slab);
        let taken = self.fill_from_slabs(nodes, wanted);
        nodes.common.count(Counter::AllocFromNewSlab, taken);
    }

    /// Moves up to `wanted` slots from the active slab, then from the partial ones. Returns how
    /// many.
    #[inline(never)]
    fn fill_from_slabs(&mut self, nodes: &mut NodeAccess<'_>, wanted: usize) -> usize {
        let common = nodes.common;
        let before = self.magazine.len();
        let goal = (before + wanted).min(self.magazine.capacity());
        let mut atomics = 0;
        while self.magazine.len() < goal {
            let list = if let Some(active) = self.active.take() {
                active
            } else if let Some(slab) = self.partial.pop_oldest() {
                atomics += 1;
                let list = FreeList::of(slab);
                list.prefetch_if_empty(&common.geometry, common.zeroing.on_alloc(Gfp::NONE));
                list
            } else {
                break;
            };
            let missing = goal - self.magazine.len();
            match self.magazine.fill(&common.geometry, list, missing) {
                Remainder::Partial(rest) => self.active = Some(rest),
                Remainder::Exhausted(slab) => {
                    atomics += 1;
                    if let Err(freed_into) = slab.unfreeze_full() {
                        self.partial.push(freed_into);
                    }
                }
                Remainder::Damaged(slab) => nodes.retire(slab),
            }
        }
        common.count(Counter::SlabAtomics, atomics);
        if self.isolated {
            self.return_slabs(nodes);
        }
        self.magazine.len() - before
    }

    /// Makes room in a full magazine: by growing it, else through the depot, else into the slabs.
    /// Returns whether the CPU is compacting.
    #[inline(never)]
    pub(super) fn drain(&mut self, nodes: &mut NodeAccess<'_>, node: &NodeCache) -> bool {
        let plan = self.plan(nodes, node, Miss::Full);
        if self.magazine.room() > 0 {
            return plan.compacting;
        }
        if !plan.compacting {
            nodes.offer_to_depot(node, &mut self.magazine, plan.batch);
        }
        if self.magazine.room() == 0 {
            let cpu_partial = nodes.common.tunables.cpu_partial.get();
            let slots = nodes.common.geometry.preferred.packing.slots;
            let mut batch = FreeBatch::new(nodes, node);
            if !plan.compacting && !self.isolated {
                batch.adopt_into(&mut self.partial, cpu_partial);
            }
            let count = plan.batch.min(slab_batch(slots));
            batch.take_unless_scattered(&mut self.magazine, count, slab_step(slots));
        }
        self.sizer.drained(self.magazine.room());
        plan.compacting
    }

    /// Decides what to do about a miss, and gives the magazine the size that this calls for.
    #[inline]
    fn plan(&mut self, nodes: &mut NodeAccess<'_>, node: &NodeCache, miss: Miss) -> Plan {
        let mut bounds = nodes.common.magazine_bounds();
        if self.isolated {
            bounds = Bounds {
                limit: bounds.initial,
                ..bounds
            };
        }
        let capacity = self.magazine.capacity();
        let plan = self.sizer.plan(miss, capacity, bounds, node.holes());
        if plan.capacity != capacity && plan.capacity > 0 {
            self.resize(nodes, plan.capacity);
        }
        if plan.compacting {
            nodes.put_slabs(&mut self.partial);
            nodes.flush_depot_array(node);
        }
        plan
    }

    /// Changes the magazine's capacity, unless the CPU's budget or SLUB has no room for the new one.
    #[inline(never)]
    pub(super) fn resize(&mut self, nodes: &mut NodeAccess<'_>, capacity: usize) {
        let common = nodes.common;
        let free_of_charge = common.tunables.default_bounds.initial.max(2);
        let cost = |len: usize| len.saturating_sub(free_of_charge) * common.geometry.layout.stride;
        let old = cost(self.magazine.capacity());
        let most = old.max(cost(capacity));
        if !budget::change_share(self.cpu, old, most) {
            return;
        }
        if let Some(node) = nodes.caches.get(self.home.index()) {
            nodes.free_down_to(node, &mut self.magazine, capacity);
        }
        // If this fails, the magazine keeps its size, and so its share.
        let _ = self.magazine.resize(capacity);
        budget::change_share(self.cpu, most, cost(self.magazine.capacity()));
    }

    /// Adds an object of another node to the remote batch, and returns the batch to its slabs if it
    /// is full.
    pub(super) fn put_remote(
        &mut self,
        nodes: &mut NodeAccess<'_>,
        slot: Slot,
    ) -> Result<(), Slot> {
        if self.remote.capacity() == 0
            && (self.isolated || self.remote.resize(REMOTE_BATCH).is_err())
        {
            return Err(slot);
        }
        let node = slot.slab().node_cache();
        let unmixed = self.remote.len() == 0 || self.remote_node == Some(node as u16);
        self.remote_node = unmixed.then_some(node as u16);
        self.remote_key = key_for_fast_frees(nodes.common, node);
        self.remote.push(slot)?;
        if self.remote.room() == 0 {
            self.flush_remote(nodes);
        }
        Ok(())
    }

    /// Returns the remote batch to its slabs, node by node.
    pub(super) fn flush_remote(&mut self, nodes: &mut NodeAccess<'_>) {
        // A batch usually has objects of one node only, and then none has to be looked up.
        if let Some(node) = self.remote_node.and_then(|it| nodes.caches.get(it.into())) {
            return nodes.free_down_to(node, &mut self.remote, 0);
        }
        while let Some(first) = self.remote.slots().first() {
            let Some(node) = nodes.caches.get(first.slab().node_cache()) else {
                return;
            };
            let mut batch = FreeBatch::new(nodes, node);
            self.remote.retain(|slot| {
                if slot.slab().node_cache() != node.index {
                    return Some(slot);
                }
                batch.add(slot);
                None
            });
        }
    }

    /// Gives the active slab and the partial ones back to the node cache.
    fn return_slabs(&mut self, nodes: &mut NodeAccess<'_>) {
        if let Some(active) = self.active.take() {
            nodes.put_slab(active.into_slab(&nodes.common.geometry));
        }
        nodes.put_slabs(&mut self.partial);
    }

    /// Hands all that this holds to the node caches, and frees its arrays.
    pub(super) fn flush(&mut self, nodes: &mut NodeAccess<'_>) {
        self.flush_remote(nodes);
        self.remote = Magazine::default();
        if nodes.common.debugger.is_some() {
            for slot in self.magazine.slots() {
                nodes.common.unseal(slot);
            }
        }
        if self.magazine.capacity() > 0 {
            self.count_at_home(nodes, -1);
        }
        self.resize(nodes, 0);
        self.return_slabs(nodes);
    }
}

/// Returns the key that lets the fast path free objects of this node cache. If every free must be
/// checked or zeroed, the key matches nothing, so that all take the slow path.
fn key_for_fast_frees(common: &Common, node_cache: usize) -> Key {
    let plain = !Checkers::PRESENT && !common.zeroing.on_free() && common.debugger.is_none();
    common.geometry.key(plain.then_some(node_cache))
}
