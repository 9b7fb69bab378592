// SPDX-License-Identifier: GPL-2.0

//! The files of `rust_slab/<cache>/` in debugfs: `map`, and for a cache with the debugging option
//! U, `alloc_traces` and `free_traces`.

use super::totals::{full_slabs_of, Parts};
use crate::{
    cache::{Cache, CpuSnapshot, Fill, NodeCache, Role},
    debug::Event,
    policy::flags::Flags,
    sys::{
        debugfs::{File, Files},
        percpu::Cpu,
    },
};
use core::fmt::{self, Write};

fn stores_user(cache: &Cache) -> bool {
    cache.flags().any(Flags::STORE_USER)
}

impl Files for Cache {
    const FILES: &'static [File<Self>] = &[
        File::new(c"map", map),
        File::new(c"alloc_traces", alloc_traces).only_if(stores_user),
        File::new(c"free_traces", free_traces).only_if(stores_user),
    ];
}

fn alloc_traces(cache: &Cache, out: &mut dyn Write) -> fmt::Result {
    traces(cache, Event::Allocated, out)
}

fn free_traces(cache: &Cache, out: &mut dyn Write) -> fmt::Result {
    traces(cache, Event::Freed, out)
}

fn traces(cache: &Cache, event: Event, out: &mut dyn Write) -> fmt::Result {
    cache.traces(event).map_err(|_| fmt::Error)?.write(out)
}

/// Writes `items` with commas between, or `-` for none.
fn list<T: fmt::Display>(out: &mut dyn Write, items: impl Iterator<Item = T>) -> fmt::Result {
    let mut is_empty = true;
    for item in items {
        let separator = if is_empty { "" } else { "," };
        write!(out, "{separator}{item}")?;
        is_empty = false;
    }
    if is_empty {
        out.write_str("-")?;
    }
    Ok(())
}

/// Prints a slab as `used/slots`.
struct SlabFill(Fill);

impl fmt::Display for SlabFill {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}/{}", self.0.used, self.0.slots)
    }
}

fn cpu_line(out: &mut dyn Write, cpu: Cpu, snapshot: &CpuSnapshot) -> fmt::Result {
    write!(out, "cpu {} node={}", cpu.number(), snapshot.home.number())?;
    write!(out, " magazine={}/{}", snapshot.magazine, snapshot.capacity)?;
    write!(out, " remote={}", snapshot.remote_len())?;
    match snapshot.active {
        Some(fill) => write!(out, " active={}", SlabFill(fill))?,
        None => out.write_str(" active=-")?,
    }
    out.write_str(" partial=")?;
    list(out, snapshot.partial.into_iter().flatten().map(SlabFill))?;
    writeln!(out)
}

fn node_line(out: &mut dyn Write, cache: &Cache, node: &NodeCache, frozen: usize) -> fmt::Result {
    match node.role {
        Role::Node(node) => write!(out, "node {}", node.number())?,
        Role::Reserve => out.write_str("node reserve")?,
        Role::Emergency => out.write_str("node emergency")?,
    }
    let snapshot = cache.node_snapshot(node, true);
    let full = full_slabs_of(node, &snapshot, frozen);
    write!(out, " depot={} full={full}", node.depot_len())?;
    write!(
        out,
        " empty={} retired={}",
        snapshot.empty, snapshot.retired
    )?;
    out.write_str(" partial=")?;
    list(out, snapshot.histogram.iter())?;
    writeln!(out)
}

/// Writes a line for each CPU cache that is in use, and then one for each node cache.
fn map(cache: &Cache, out: &mut dyn Write) -> fmt::Result {
    let mut frozen = Parts::for_nodes()?;
    for cpu in Cpu::all() {
        if let Some(snapshot) = cache.cpu_snapshot(cpu) {
            cpu_line(out, cpu, &snapshot)?;
            frozen.add_frozen_slabs(&snapshot);
        }
    }
    for node in cache.node_caches() {
        node_line(out, cache, node, frozen.of(node))?;
    }
    Ok(())
}
