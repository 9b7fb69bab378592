// SPDX-License-Identifier: GPL-2.0

//! `rust_slab/<cache>/` in debugfs: the map, and the traces of a cache that records owners.

use super::totals::{full_slabs_of, slabs_on};
use crate::{
    cache::{Cache, CpuCensus, Fill, Role},
    debug::Event,
    policy::flags::Flags,
    sys::{
        debugfs::{File, Files},
        numa::Node,
        percpu::Cpu,
    },
};
use core::fmt::{self, Write};
use kernel::prelude::*;

fn records_owners(cache: &Cache) -> bool {
    cache.flags().any(Flags::STORE_USER)
}

impl Files for Cache {
    const FILES: &'static [File<Self>] = &[
        File {
            name: c"map",
            exists: |_| true,
            show: map,
        },
        File {
            name: c"alloc_traces",
            exists: records_owners,
            show: |cache, out| traces(cache, Event::Allocated, out),
        },
        File {
            name: c"free_traces",
            exists: records_owners,
            show: |cache, out| traces(cache, Event::Freed, out),
        },
    ];
}

fn traces(cache: &Cache, event: Event, out: &mut dyn Write) -> fmt::Result {
    cache.traces(event).map_err(|_| fmt::Error)?.write(out)
}

/// Writes `items` with commas between, or `-` for none.
fn list<T>(
    out: &mut dyn Write,
    items: impl IntoIterator<Item = T>,
    show: impl Fn(&mut dyn Write, T) -> fmt::Result,
) -> fmt::Result {
    let mut separator = "";
    for item in items {
        out.write_str(core::mem::replace(&mut separator, ","))?;
        show(out, item)?;
    }
    out.write_str(if separator.is_empty() { "-" } else { "" })
}

fn cpu_line(out: &mut dyn Write, cpu: Cpu, census: &CpuCensus) -> fmt::Result {
    let fill = |out: &mut dyn Write, fill: Fill| write!(out, "{}/{}", fill.used, fill.slots);
    write!(out, "cpu {} node={}", cpu.number(), census.home.number())?;
    write!(
        out,
        " magazine={}/{} remote={}",
        census.magazine,
        census.capacity,
        census.remote_len()
    )?;
    out.write_str(" active=")?;
    list(out, census.active, fill)?;
    out.write_str(" partial=")?;
    list(out, census.partial.into_iter().flatten(), fill)?;
    writeln!(out)
}

fn map(cache: &Cache, out: &mut dyn Write) -> fmt::Result {
    let mut on_cpus = KVec::from_elem(0, Node::count(), GFP_KERNEL).map_err(|_| fmt::Error)?;
    for cpu in Cpu::all() {
        let Some(census) = cache.cpu_census(cpu) else {
            continue;
        };
        cpu_line(out, cpu, &census)?;
        Node::all()
            .zip(on_cpus.iter_mut())
            .for_each(|(node, held)| *held += slabs_on(&census, node));
    }
    for (pool, held) in cache.pools().zip(Iterator::chain(on_cpus.iter(), [&0, &0])) {
        match pool.role {
            Role::Node(node) => write!(out, "node {}", node.number()),
            Role::Reserve => write!(out, "node reserve"),
            Role::Emergency => write!(out, "node emergency"),
        }?;
        let census = cache.pool_census(pool, true);
        write!(
            out,
            " depot={} full={}",
            pool.depot_len(),
            full_slabs_of(pool, &census, *held)
        )?;
        write!(
            out,
            " empty={} retired={} partial=",
            census.empty, census.retired
        )?;
        list(out, census.histogram, |out, slabs| write!(out, "{slabs}"))?;
        writeln!(out)?;
    }
    Ok(())
}
