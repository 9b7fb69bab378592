// SPDX-License-Identifier: GPL-2.0

//! Figures and checks that look into the tiers. May sleep.

use crate::{
    cache::{
        common::Counter,
        cpu::CpuSnapshot,
        node::{NodeCache, NodeSnapshot},
        Cache,
    },
    debug::{Event, StackHistogram, Stamp},
    policy::flags::Flags,
    slab::SlotView,
    sys::percpu::Cpu,
};
use kernel::prelude::*;

impl Cache {
    /// Returns what `cpu` holds, if anything. This interrupts it, unless it is isolated.
    pub(crate) fn cpu_snapshot(&self, cpu: Cpu) -> Option<CpuSnapshot> {
        self.tiers.cpus.snapshot(cpu)
    }

    /// Counts the slabs on the lists of `node`. With `walk`, it also visits each one that is not
    /// full, to count its slots.
    pub(crate) fn node_snapshot(&self, node: &NodeCache, walk: bool) -> NodeSnapshot {
        self.tiers.with_nodes(|nodes| nodes.snapshot(node, walk))
    }

    /// Returns the bytes that the cache takes outside its slabs, but for its files.
    pub(crate) fn bookkeeping(&self) -> usize {
        let mut bytes = size_of::<Self>()
            + self.geometry().bookkeeping_bytes()
            + self.tiers.source.bookkeeping_bytes();
        for cpu in Cpu::all() {
            bytes += self.tiers.cpus.bookkeeping(cpu) + Counter::COUNT * size_of::<usize>();
        }
        for node in self.node_caches() {
            bytes += node.bookkeeping(self.geometry());
        }
        bytes
    }

    /// Calls `visit` for every slot, under its node's lock. This finds them all only in a debugged
    /// cache, which keeps every slab on a node's lists.
    fn for_each_slot(&self, mut visit: impl FnMut(SlotView<'_>)) {
        for node in self.node_caches() {
            self.tiers
                .with_nodes(|nodes| nodes.for_each_slot(node, &mut visit));
        }
    }

    /// Checks every red zone, all poison and every free list, and reports what is damaged.
    pub(crate) fn validate(&self) -> Result {
        let source = self.common().lone.as_ref().inspect(|it| it.validate());
        let Some(debugger) = self.debugger() else {
            return source.map(drop).ok_or(EINVAL);
        };
        // Emptying a magazine checks its links.
        for cpu in Cpu::all().filter(|cpu| !cpu.is_isolated()) {
            self.reaper().flush_cpu(cpu);
        }
        self.for_each_slot(|slot| debugger.validate(slot, self.reporter()));
        for node in self.node_caches() {
            self.tiers.with_nodes(|nodes| nodes.verify_free_lists(node));
        }
        Ok(())
    }

    /// Groups the live objects by the stack that allocated them, or that last freed their slot.
    /// Fails unless the cache has the debugging option U.
    pub(crate) fn traces(&self, event: Event) -> Result<StackHistogram> {
        if !self.flags().any(Flags::STORE_USER) {
            return Err(EINVAL);
        }
        let mut histogram = StackHistogram::new()?;
        self.for_each_slot(|slot| {
            if slot.is_live() {
                histogram.add(Stamp::load(slot, event));
            }
        });
        if let Some(source) = &self.common().lone {
            source.add_traces(event, &mut histogram);
        }
        Ok(histogram)
    }
}
