// SPDX-License-Identifier: GPL-2.0

//! Writes the sysfs figures that are a total followed by its parts, as `total N0=n N1=n` for nodes
//! or `total C0=n C1=n` for CPUs. May sleep.

use crate::{
    cache::{Cache, Counter, CpuSnapshot, NodeCache, NodeSnapshot, Role},
    debug::Debugger,
    sys::{numa::Node, page::MACHINE, percpu::Cpu},
};
use core::fmt::{self, Write};
use kernel::prelude::*;

/// The bytes that one part takes at most, with room for the newline.
const LONGEST_PART: usize = " C8191=18446744073709551615\n".len();

/// A number for each CPU, or for each node.
pub(super) struct Parts(KVec<usize>);

impl Parts {
    fn zeroes(len: usize) -> Result<Self, fmt::Error> {
        match KVec::from_elem(0, len, GFP_KERNEL) {
            Ok(parts) => Ok(Self(parts)),
            Err(_) => Err(fmt::Error),
        }
    }

    /// Makes a part for each node, all 0.
    pub(super) fn for_nodes() -> Result<Self, fmt::Error> {
        Self::zeroes(Node::count())
    }

    /// Adds the slabs that one CPU has frozen to the part of their node.
    pub(super) fn add_frozen_slabs(&mut self, snapshot: &CpuSnapshot) {
        self.add(snapshot.home.index(), snapshot.slabs().count());
    }

    fn add(&mut self, index: usize, amount: usize) {
        if let Some(part) = self.0.get_mut(index) {
            *part += amount;
        }
    }

    /// Returns the part of a node cache's node. The reserve and the emergency slabs have none.
    pub(super) fn of(&self, node_cache: &NodeCache) -> usize {
        match node_cache.role {
            Role::Node(node) => self.0.get(node.index()).copied().unwrap_or(0),
            Role::Reserve | Role::Emergency => 0,
        }
    }

    /// Writes the sum of the parts and `extra`, then the parts that are not 0 and fit in a page.
    fn write(&self, out: &mut dyn Write, letter: char, extra: usize) -> fmt::Result {
        let mut total = extra;
        for &part in &self.0 {
            total = total.wrapping_add(part);
        }
        write!(out, "{total}")?;

        let mut room = MACHINE.page_size - 2 * LONGEST_PART;
        for (index, &part) in self.0.iter().enumerate() {
            if part == 0 {
                continue;
            }
            let length = " C=".len() + digits(index) + digits(part);
            if length > room {
                break;
            }
            room -= length;
            write!(out, " {letter}{index}={part}")?;
        }
        writeln!(out)
    }
}

fn digits(number: usize) -> usize {
    number.checked_ilog10().unwrap_or(0) as usize + 1
}

/// Returns the snapshots of the CPU caches that are in use.
fn cpu_snapshots(cache: &Cache) -> impl Iterator<Item = CpuSnapshot> + '_ {
    Cpu::all().filter_map(|cpu| cache.cpu_snapshot(cpu))
}

/// Counts, for each node, the slabs that CPUs have frozen.
fn frozen_slabs(cache: &Cache) -> Result<Parts, fmt::Error> {
    let mut frozen = Parts::for_nodes()?;
    for snapshot in cpu_snapshots(cache) {
        frozen.add_frozen_slabs(&snapshot);
    }
    Ok(frozen)
}

fn by_cpu(out: &mut dyn Write, value: impl Fn(Cpu) -> usize) -> fmt::Result {
    let mut parts = Parts::zeroes(Cpu::count())?;
    for cpu in Cpu::all() {
        parts.add(cpu.number(), value(cpu));
    }
    parts.write(out, 'C', 0)
}

/// Writes a counter, by CPU.
pub(super) fn counter(cache: &Cache, out: &mut dyn Write, counter: Counter) -> fmt::Result {
    by_cpu(out, |cpu| cache.counted_on(cpu, counter))
}

/// Writes a figure of each CPU cache, by CPU.
pub(super) fn in_cpu_caches(
    cache: &Cache,
    out: &mut dyn Write,
    value: fn(&CpuSnapshot) -> usize,
) -> fmt::Result {
    by_cpu(out, |cpu| match cache.cpu_snapshot(cpu) {
        Some(snapshot) => value(&snapshot),
        None => 0,
    })
}

/// Writes a figure of each node cache, by node.
///
/// The reserve and the emergency slabs belong to no node, and count only in the total.
pub(super) fn by_node(
    cache: &Cache,
    out: &mut dyn Write,
    mut value: impl FnMut(&NodeCache) -> usize,
) -> fmt::Result {
    let mut parts = Parts::for_nodes()?;
    let mut on_no_node = 0;
    for node_cache in cache.node_caches() {
        match node_cache.role {
            Role::Node(node) => parts.add(node.index(), value(node_cache)),
            Role::Reserve | Role::Emergency => on_no_node += value(node_cache),
        }
    }
    parts.write(out, 'N', on_no_node)
}

/// Writes a count of the slabs on each node cache's lists, by node.
pub(super) fn on_lists(
    cache: &Cache,
    out: &mut dyn Write,
    value: fn(NodeSnapshot) -> usize,
) -> fmt::Result {
    by_node(cache, out, |node| value(cache.node_snapshot(node, false)))
}

/// Writes the file `objects`: the slots that are not free in any tier, by node.
pub(super) fn objects(cache: &Cache, out: &mut dyn Write) -> fmt::Result {
    let mut free_on_cpus = Parts::for_nodes()?;
    for snapshot in cpu_snapshots(cache) {
        for node in Node::all() {
            free_on_cpus.add(node.index(), snapshot.free_on(node));
        }
    }
    let mut quarantined = cache.debugger().map_or(0, Debugger::quarantined);
    by_node(cache, out, |node| {
        let free = cache.node_snapshot(node, true).free + free_on_cpus.of(node);
        let used = node.slots(cache.geometry()).saturating_sub(free);
        // The quarantine does not know its objects' nodes, so the first nodes take them all.
        let waiting = quarantined.min(used);
        quarantined -= waiting;
        used - waiting
    })
}

/// Writes the file `objects_partial`: the slots that are taken in partial slabs, by node.
pub(super) fn objects_partial(cache: &Cache, out: &mut dyn Write) -> fmt::Result {
    by_node(cache, out, |node| {
        cache.node_snapshot(node, true).used_in_partial
    })
}

/// Writes the file `cpu_slabs`: the frozen slabs, by node.
pub(super) fn cpu_slabs(cache: &Cache, out: &mut dyn Write) -> fmt::Result {
    frozen_slabs(cache)?.write(out, 'N', 0)
}

/// Counts the full slabs of a node cache. They are on no list, so they are those that are left
/// over.
pub(super) fn full_slabs_of(node: &NodeCache, snapshot: &NodeSnapshot, frozen: usize) -> usize {
    let listed = snapshot.partial + snapshot.empty + snapshot.retired;
    node.slabs().saturating_sub(listed + frozen)
}

/// Writes the file `full_slabs`, by node.
pub(super) fn full_slabs(cache: &Cache, out: &mut dyn Write) -> fmt::Result {
    let frozen = frozen_slabs(cache)?;
    by_node(cache, out, |node| {
        full_slabs_of(node, &cache.node_snapshot(node, false), frozen.of(node))
    })
}

/// Writes the file `slabs_cpu_partial`: `free objects(slabs)` on the CPUs' partial lists.
pub(super) fn slabs_cpu_partial(cache: &Cache, out: &mut dyn Write) -> fmt::Result {
    let (mut objects, mut slabs) = (0, 0);
    for snapshot in cpu_snapshots(cache) {
        for fill in snapshot.partial.iter().flatten() {
            objects += usize::from(fill.slots - fill.used);
            slabs += 1;
        }
    }
    writeln!(out, "{objects}({slabs})")
}
