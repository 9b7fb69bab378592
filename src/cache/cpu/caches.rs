// SPDX-License-Identifier: GPL-2.0

//! The CPU caches of one cache: a CPU's use of its own, and a task's claim on another's.

use super::{
    cache::CpuCache,
    snapshot::CpuSnapshot,
    status::{Hits, Status},
};
use crate::{
    account::Tracker,
    cache::{
        background,
        common::{Common, Counter},
        node::{NodeAccess, NodeCache},
    },
    slab::{FreeList, Geometry, Object, Pointer, Pointers, Slot},
    sys::{
        numa::{Node, ANY_NODE},
        page::Page,
        percpu::{Cpu, Guard, Holder, Own, PerCpu},
    },
};
use core::{
    mem::MaybeUninit,
    sync::atomic::{fence, AtomicBool, AtomicU32, Ordering::*},
};
use kernel::{alloc::AllocError, types::ScopeGuard};

type Locked<'a, H> = Guard<'a, Hits, CpuCache, Status, H>;

/// Which CPUs may be interrupted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Cpus {
    /// All but the isolated ones.
    Housekeeping,
    /// Only for hard pressure, `destroy` and an explicit shrink.
    All,
}

impl Cpus {
    /// Whether `cpu` is one of these.
    pub(crate) fn include(self, cpu: Cpu) -> bool {
        self == Self::All || !cpu.is_isolated()
    }
}

/// A [`CpuCache`] for each possible CPU.
#[repr(C)]
pub(crate) struct CpuCaches {
    per_cpu: PerCpu<Hits, CpuCache, Status>,
    /// The number of guards from [`Self::bypass`].
    bypassed: AtomicU32,
    /// Until this is set, [`Self::push_remote`] need not look.
    saw_remote_free: AtomicBool,
}

/// The fast path: this CPU's magazine, with no lock and no atomic. Any context.
impl CpuCaches {
    /// A slot of `node`, which may be [`ANY_NODE`].
    #[inline(always)]
    pub(crate) fn pop(&self, node: i32) -> Option<Slot> {
        pop(self.per_cpu.lock_unless_diverted()?, node)
    }

    /// [`Self::pop`] that also works while the CPU sifts. Not for a debugged cache.
    pub(crate) fn pop_unsifted(&self, node: i32) -> Option<Slot> {
        pop(self.per_cpu.lock()?, node)
    }

    /// Frees `pointer`, which lies in `page`, if it is a live object of the home node and fits.
    #[inline(always)]
    pub(crate) fn push(
        &self,
        geometry: &Geometry,
        page: Page,
        pointer: Pointer,
    ) -> Result<(), Pointer> {
        let Some(mut cpu) = self.per_cpu.lock() else {
            return Err(pointer);
        };
        let key = cpu.key;
        cpu.magazine.accept(geometry, key, page, pointer)?;
        cpu.shared().frees.add(1);
        Ok(())
    }

    /// [`Self::push`] for an object that has a mark. `tracker` counts it before the CPU cache is
    /// given up, so that a flush waits for it.
    #[inline(always)]
    pub(crate) fn push_marked(
        &self,
        geometry: &Geometry,
        page: Page,
        pointer: Pointer,
        tracker: &Tracker,
    ) -> Result<(), Pointer> {
        let Some(mut cpu) = self.per_cpu.lock() else {
            return Err(pointer);
        };
        let key = cpu.key;
        let mark = cpu.magazine.accept_marked(geometry, key, page, pointer)?;
        cpu.shared().frees.add(1);
        tracker.freed(mark, geometry.layout.size);
        Ok(())
    }

    /// [`Self::push`] into the remote batch, for an object of the same node as the one before it.
    #[inline(always)]
    pub(crate) fn push_remote(&self, common: &Common, pointer: Pointer) -> Result<(), Pointer> {
        if !self.saw_remote_free.load(Relaxed) {
            return Err(pointer);
        }
        let (Some(page), Some(mut cpu)) = (Page::around(pointer.address()), self.per_cpu.lock())
        else {
            return Err(pointer);
        };
        // A batch's first object arms the timer, and its last sends it home.
        if cpu.remote.len() == 0 || cpu.remote.room() < 2 {
            return Err(pointer);
        }
        let key = cpu.remote_key;
        cpu.remote.accept(&common.geometry, key, page, pointer)?;
        common.count(Counter::FreeRemote, 1);
        common.count(Counter::FreeSlowpath, 1);
        Ok(())
    }

    /// Fills `objects` from the front with up to `most`, and says how many.
    ///
    /// `hand_out` runs with preemption off.
    #[inline(always)]
    pub(crate) fn pop_many(
        &self,
        objects: &mut [MaybeUninit<Object>],
        most: usize,
        hand_out: impl Fn(Slot) -> Object,
    ) -> usize {
        let Some(mut cpu) = self.per_cpu.lock_unless_diverted() else {
            return 0;
        };
        let hits = cpu.shared();
        let slots = cpu.magazine.drain(objects.len().min(most));
        let count = slots.len();
        hits.allocs.add(count);
        for (slot, object) in slots.zip(objects) {
            object.write(hand_out(slot));
        }
        count
    }

    /// Frees from the front of `pointers`, up to the first that [`Self::push`] would decline.
    #[inline(always)]
    pub(crate) fn push_many(&self, geometry: &Geometry, pointers: &mut Pointers<'_>) {
        if let Some(mut cpu) = self.per_cpu.lock() {
            let key = cpu.key;
            let count = cpu.magazine.accept_many(geometry, key, pointers);
            cpu.shared().frees.add(count);
        }
    }
}

impl CpuCaches {
    /// Makes an empty CPU cache for each possible CPU. May sleep.
    pub(crate) fn new(geometry: &Geometry) -> Result<Self, AllocError> {
        Ok(Self {
            per_cpu: PerCpu::new(|cpu| CpuCache::new(cpu, geometry))?,
            bypassed: AtomicU32::new(0),
            saw_remote_free: AtomicBool::new(false),
        })
    }

    /// This CPU's cache, ready for a slow call; or nothing, if it cannot be used now.
    ///
    /// Needs `may_lock`. The holder must not sleep.
    #[inline]
    pub(crate) fn local(&self, nodes: &mut NodeAccess<'_>) -> Option<LocalCpu<'_>> {
        let mut local = LocalCpu(self.per_cpu.lock()?);
        let cpu = &mut local.0;
        // The home changes when the CPU's own node gains its first memory, or loses its last.
        let home = Node::local();
        let ready = (1..=self.magazine_limit(nodes)).contains(&cpu.magazine.capacity())
            && cpu.home == home
            && cpu.isolated == cpu.status().isolated.load(Relaxed);
        (ready || self.restart(nodes, cpu, home)).then_some(local)
    }

    #[inline]
    fn magazine_limit(&self, nodes: &NodeAccess<'_>) -> usize {
        match self.bypassed.load(Relaxed) {
            0 => nodes.common.tunables.magazine_limit.get(),
            _ => 0,
        }
    }

    /// Empties this CPU's cache, and gives it a new magazine if it is to have one.
    #[cold]
    fn restart(&self, nodes: &mut NodeAccess<'_>, cpu: &mut Locked<'_, Own>, home: Node) -> bool {
        let status = cpu.status();
        if status.in_use.load(Relaxed) {
            flush(nodes, cpu);
        }
        if self.magazine_limit(nodes) == 0 {
            return false;
        }
        // Whoever lowers the limit then flushes the CPU caches in use. Either it sees this one, or
        // this sees the new limit.
        status.in_use.store(true, Relaxed);
        fence(SeqCst);
        cpu.isolated = cpu.cpu.is_isolated();
        status.isolated.store(cpu.isolated, Relaxed);
        status.home.store(home.index() as u16, Relaxed);
        cpu.divert(nodes.common.debugger.is_some());
        self.magazine_limit(nodes) > 0 && cpu.start(nodes, home)
    }

    /// Has [`Self::push_remote`] look from now on. Any context.
    #[inline]
    pub(crate) fn expect_remote_frees(&self) {
        if !self.saw_remote_free.load(Relaxed) {
            self.saw_remote_free.store(true, Relaxed);
        }
    }

    /// While the result lives, no CPU cache takes anything in on a slow call.
    pub(crate) fn bypass(&self) -> impl Drop + '_ {
        self.bypassed.fetch_add(1, Relaxed);
        ScopeGuard::new(|| _ = self.bypassed.fetch_sub(1, Relaxed))
    }

    /// The allocations and the frees that the magazine of `cpu` served at once. Any context.
    pub(crate) fn hits(&self, cpu: Cpu) -> (usize, usize) {
        let hits = self.per_cpu.shared(cpu);
        (hits.allocs.get(), hits.frees.get())
    }
}

/// These claim the cache of any CPU, which interrupts that CPU if it holds anything. May sleep.
impl CpuCaches {
    /// Hands all that `cpu` holds to the node caches.
    pub(crate) fn flush(&self, nodes: &mut NodeAccess<'_>, cpu: Cpu) {
        // Pairs with the fence in `restart`.
        fence(SeqCst);
        if self.per_cpu.status(cpu).in_use.load(Relaxed) {
            flush(nodes, &mut self.per_cpu.claim(cpu));
        }
    }

    /// Returns the remote batch of `cpu` to its slabs, unless the CPU is isolated.
    pub(crate) fn flush_remote(&self, nodes: &mut NodeAccess<'_>, cpu: Cpu) {
        if self.per_cpu.status(cpu).has_remote.load(Relaxed) && !cpu.is_isolated() {
            let mut claimed = self.per_cpu.claim(cpu);
            claimed.flush_remote(nodes);
            publish(&claimed);
        }
    }

    /// Once a tick: flushes the cache of `cpu` if it was not used, unless the CPU is isolated.
    ///
    /// Nothing shows whether a busy magazine needs all of its size, so now and then the caller asks
    /// to `halve` it. One that does need it grows again. A busy CPU sifts if its node has many holes.
    pub(crate) fn decay(&self, nodes: &mut NodeAccess<'_>, cpu: Cpu, halve: bool) {
        let (common, status) = (nodes.common, self.per_cpu.status(cpu));
        if !status.in_use.load(Relaxed) {
            return;
        }
        let isolated = cpu.is_isolated();
        if status.isolated.swap(isolated, Relaxed) || isolated {
            return;
        }
        let (allocs, frees) = self.hits(cpu);
        let mut calls = allocs.wrapping_add(frees);
        for counter in [Counter::AllocSlowpath, Counter::FreeSlowpath] {
            calls = calls.wrapping_add(common.counters.read(cpu, counter as usize));
        }
        let has_grown =
            usize::from(status.capacity.load(Relaxed)) > common.magazine_bounds().initial;
        if status.calls_at_tick.swap(calls as u32, Relaxed) == calls as u32 {
            return self.flush(nodes, cpu);
        }
        // A CPU that never misses would not learn of the holes.
        let home = nodes.caches.get(status.home.load(Relaxed).into());
        if home.is_some_and(|home| home.holes().abound(0)) {
            self.per_cpu.divert(cpu);
        }
        if halve && has_grown {
            let mut claimed = self.per_cpu.claim(cpu);
            let half = claimed.magazine.capacity() / 2;
            if half > 0 {
                claimed.resize(nodes, half);
                publish(&claimed);
            }
        }
    }

    /// What `cpu` holds, if anything. An isolated CPU is not interrupted.
    pub(crate) fn snapshot(&self, cpu: Cpu) -> Option<CpuSnapshot> {
        let status = self.per_cpu.status(cpu);
        if !status.in_use.load(Relaxed) {
            None
        } else if cpu.is_isolated() {
            Some(CpuSnapshot::of_isolated(self.per_cpu.shared(cpu), status))
        } else {
            Some(CpuSnapshot::of(&self.per_cpu.claim(cpu)))
        }
    }

    /// The bytes that the cache of `cpu` takes.
    pub(crate) fn bookkeeping(&self, cpu: Cpu) -> usize {
        let arrays = self.snapshot(cpu).map_or(0, |it| it.heap_bytes());
        PerCpu::<Hits, CpuCache, Status>::BYTES + arrays
    }
}

#[inline(always)]
fn pop(mut cpu: Locked<'_, Own>, node: i32) -> Option<Slot> {
    if node != ANY_NODE && node != cpu.home.number() {
        return None;
    }
    let slot = cpu.magazine.pop()?;
    cpu.shared().allocs.add(1);
    Some(slot)
}

fn flush<H: Holder>(nodes: &mut NodeAccess<'_>, cpu: &mut Locked<'_, H>) {
    cpu.flush(nodes);
    publish(cpu);
    cpu.status().in_use.store(false, Relaxed);
}

/// Brings the status up to date, after a change that the fast path did not make.
#[inline]
fn publish<H: Holder>(cpu: &Locked<'_, H>) {
    let status = cpu.status();
    let base_len = (cpu.magazine.len() as u16).wrapping_sub(cpu.shared().balance());
    status.base_len.store(base_len, Relaxed);
    status
        .capacity
        .store(cpu.magazine.capacity() as u16, Relaxed);
    status.has_remote.store(cpu.remote.len() > 0, Relaxed);
}

/// This CPU's cache, for the length of a slow call.
pub(crate) struct LocalCpu<'a>(Locked<'a, Own>);

impl LocalCpu<'_> {
    /// The node whose objects the magazine holds.
    #[inline]
    pub(crate) fn home(&self) -> Node {
        self.0.home
    }

    /// A slot of `home`, the home node's cache. Refills the magazine if it is empty.
    #[inline]
    pub(crate) fn take(&mut self, nodes: &mut NodeAccess<'_>, home: &NodeCache) -> Option<Slot> {
        if self.0.is_diverted() && !self.0.sift(nodes, home) {
            self.0.divert(false);
        }
        if self.0.magazine.len() == 0 {
            self.0.refill(nodes, home);
        }
        self.0.magazine.pop()
    }

    /// For a debugged cache, whose magazine is never refilled: the slot that was freed last.
    #[inline]
    pub(crate) fn take_sealed(&mut self, common: &Common) -> Option<Slot> {
        let slot = self.0.magazine.pop()?;
        common.unseal(&slot);
        Some(slot)
    }

    /// For a debugged cache, whose magazine is never drained: takes in a freed slot if it fits.
    #[inline]
    pub(crate) fn put_sealed(&mut self, common: &Common, slot: Slot) -> Result<(), Slot> {
        slot.seal(&common.geometry);
        self.0.magazine.push(slot)?;
        common.count(Counter::FreeSlowpath, 1);
        Ok(())
    }

    /// Whether [`Self::take_from_new_slab`] can take `slab`.
    #[inline]
    pub(crate) fn wants(&self, slab: &FreeList) -> bool {
        self.0.can_activate(slab)
    }

    /// Refills the magazine from a slab that the source has just given, and takes a slot.
    #[inline]
    pub(crate) fn take_from_new_slab(
        &mut self,
        nodes: &mut NodeAccess<'_>,
        slab: FreeList,
    ) -> Option<Slot> {
        self.0.activate(nodes, slab);
        self.0.magazine.pop()
    }

    /// Takes in a freed slot of `home`, the home node's cache. Drains the magazine if it is full.
    #[inline]
    pub(crate) fn put(
        &mut self,
        nodes: &mut NodeAccess<'_>,
        home: &NodeCache,
        slot: Slot,
    ) -> Result<(), Slot> {
        if self.0.magazine.room() > 0 {
            self.0.magazine.push(slot)?;
            self.0.shared().frees.add(1);
        } else {
            if self.0.drain(nodes, home) {
                self.0.divert(true);
            }
            self.0.magazine.push(slot)?;
            nodes.common.count(Counter::FreeSlowpath, 1);
        }
        Ok(())
    }

    /// Takes in a freed slot of another node.
    #[inline]
    pub(crate) fn put_remote(
        &mut self,
        nodes: &mut NodeAccess<'_>,
        slot: Slot,
    ) -> Result<(), Slot> {
        self.0.put_remote(nodes, slot)?;
        nodes.common.count(Counter::FreeSlowpath, 1);
        if self.0.remote.len() == 1 {
            // The work item must find the batch.
            publish(&self.0);
            background::flush_remote_soon();
        }
        Ok(())
    }
}

impl Drop for LocalCpu<'_> {
    #[inline]
    fn drop(&mut self) {
        publish(&self.0);
    }
}
