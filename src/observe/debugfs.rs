// SPDX-License-Identifier: GPL-2.0

//! `rust_slab/<cache>/` in debugfs: the map, and the traces of a cache that records owners.

use super::totals::{full_slabs_of, slabs_on};
use crate::{
    cache::{Cache, CpuCensus, Role},
    debug::Event,
    policy::flags::Flags,
    sys::{numa::Node, percpu::Cpu, table::Visit},
};
use core::fmt::{self, Formatter};
use kernel::{
    debugfs::{Dir, Scope},
    prelude::*,
};

/// Dropping it removes the folder, and waits for readers.
pub(super) struct DebugFolder {
    _scope: Pin<KBox<Scope<Visit<Cache>>>>,
}

impl DebugFolder {
    pub(super) fn new(top: &Dir, cache: Visit<Cache>) -> Result<Self> {
        let name = *cache.name();
        let scope = top.scope(
            Ok::<_, Error>(cache),
            name.as_c_str(),
            |cache: &Visit<Cache>, folder| {
                folder.read_callback_file(c"map", cache, &|cache: &Visit<Cache>, out| {
                    map(cache, out)
                });
                if cache.flags().any(Flags::STORE_USER) {
                    folder.read_callback_file(
                        c"alloc_traces",
                        cache,
                        &|cache: &Visit<Cache>, out| traces(cache, Event::Allocated, out),
                    );
                    folder.read_callback_file(
                        c"free_traces",
                        cache,
                        &|cache: &Visit<Cache>, out| traces(cache, Event::Freed, out),
                    );
                }
            },
        );
        Ok(Self {
            _scope: KBox::try_pin_init(scope, GFP_KERNEL)?,
        })
    }
}

fn traces(cache: &Cache, event: Event, out: &mut Formatter<'_>) -> fmt::Result {
    match cache.traces(event) {
        Ok(traces) => traces.write(out),
        Err(_) => writeln!(out, "out of memory"),
    }
}

/// Writes `items` with commas between, or `-` for none.
fn list<T>(
    out: &mut Formatter<'_>,
    items: impl IntoIterator<Item = T>,
    show: impl Fn(&mut Formatter<'_>, T) -> fmt::Result,
) -> fmt::Result {
    let mut separator = "";
    for item in items {
        out.write_str(core::mem::replace(&mut separator, ","))?;
        show(out, item)?;
    }
    out.write_str(if separator.is_empty() { "-" } else { "" })
}

fn cpu_line(out: &mut Formatter<'_>, cpu: Cpu, census: &CpuCensus) -> fmt::Result {
    let fill = |out: &mut Formatter<'_>, fill: crate::cache::Fill| {
        write!(out, "{}/{}", fill.used, fill.slots)
    };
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

fn map(cache: &Cache, out: &mut Formatter<'_>) -> fmt::Result {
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
