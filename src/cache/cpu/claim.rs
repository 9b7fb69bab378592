// SPDX-License-Identifier: GPL-2.0

//! What a task does to the cache of any CPU: flushing it, letting it decay, and looking into it.
//!
//! These functions claim the CPU cache if it holds anything, which interrupts its CPU. They may
//! sleep, and the caller must hold no CPU cache and no node lock.

use super::{
    cache::CpuCache,
    caches::{flush, publish, CpuCaches},
    snapshot::CpuSnapshot,
    status::{Hits, Status},
};
use crate::{
    cache::{common::Counter, node::NodeAccess},
    sys::percpu::{Cpu, PerCpu},
};
use core::sync::atomic::{
    fence,
    Ordering::{Relaxed, SeqCst},
};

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

    /// Flushes the cache of `cpu` if it was not used since the last tick. An isolated CPU is left
    /// alone.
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
        // A CPU whose magazine never misses would not learn that its node has many sparse slabs, so
        // it is told to sift from here.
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

    /// Returns a copy of what `cpu` holds, if anything. An isolated CPU is not interrupted.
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

    /// Returns the bytes that the cache of `cpu` takes.
    pub(crate) fn bookkeeping(&self, cpu: Cpu) -> usize {
        let arrays = self.snapshot(cpu).map_or(0, |it| it.bookkeeping_bytes());
        PerCpu::<Hits, CpuCache, Status>::BYTES + arrays
    }
}
