// SPDX-License-Identifier: GPL-2.0

//! Figures that are a total and its parts: `total N0=n N1=n`, or `total C0=n C1=n`.

use crate::{
    cache::{Cache, Counter, CpuCensus, Pool, PoolCensus, Role},
    sys::{numa::Node, page::MACHINE, percpu::Cpu},
};
use core::fmt::{self, Write};
use kernel::prelude::*;

/// What one part takes at most, with room for the newline.
const LONGEST_PART: usize = " C8191=18446744073709551615\n".len();

/// Writes the parts that are not zero, as far as they fit in a page.
fn write(out: &mut dyn Write, letter: char, parts: &[usize], extra: usize) -> fmt::Result {
    write!(
        out,
        "{}",
        parts
            .iter()
            .fold(extra, |total, &part| total.wrapping_add(part))
    )?;
    let mut room = MACHINE.page_size - 2 * LONGEST_PART;
    for (index, part) in parts.iter().enumerate().filter(|(_, &part)| part != 0) {
        let digits = |number: usize| number.checked_ilog10().unwrap_or(0) as usize + 1;
        let Some(left) = room.checked_sub(3 + digits(index) + digits(*part)) else {
            break;
        };
        room = left;
        write!(out, " {letter}{index}={part}")?;
    }
    writeln!(out)
}

fn zeroes(len: usize) -> Result<KVec<usize>, fmt::Error> {
    KVec::from_elem(0, len, GFP_KERNEL).map_err(|_| fmt::Error)
}

fn by_cpu(out: &mut dyn Write, value: impl Fn(Cpu) -> usize) -> fmt::Result {
    let mut parts = zeroes(Cpu::count())?;
    for cpu in Cpu::all() {
        parts
            .get_mut(cpu.number())
            .into_iter()
            .for_each(|part| *part = value(cpu));
    }
    write(out, 'C', &parts, 0)
}

pub(super) fn counter(cache: &Cache, out: &mut dyn Write, counter: Counter) -> fmt::Result {
    by_cpu(out, |cpu| cache.counted_on(cpu, counter))
}

pub(super) fn in_stashes(
    cache: &Cache,
    out: &mut dyn Write,
    value: fn(&CpuCensus) -> usize,
) -> fmt::Result {
    by_cpu(out, |cpu| cache.cpu_census(cpu).as_ref().map_or(0, value))
}

/// For each node, what `value` makes of its pool and of the sum of `held` over all CPUs.
///
/// The reserve and the emergency pool belong to no node, and count only in the total.
fn by_node(
    cache: &Cache,
    out: &mut dyn Write,
    held: Option<fn(&CpuCensus, Node) -> usize>,
    value: impl Fn(&Pool, usize) -> usize,
) -> fmt::Result {
    let mut parts = zeroes(Node::count())?;
    if let Some(held) = held {
        for census in Cpu::all().filter_map(|cpu| cache.cpu_census(cpu)) {
            Node::all()
                .zip(parts.iter_mut())
                .for_each(|(node, part)| *part += held(&census, node));
        }
    }
    cache
        .pools()
        .zip(parts.iter_mut())
        .for_each(|(pool, part)| *part = value(pool, *part));
    let special = cache
        .pools()
        .filter(|pool| !matches!(pool.role, Role::Node(_)));
    write(out, 'N', &parts, special.map(|pool| value(pool, 0)).sum())
}

pub(super) fn in_pools(
    cache: &Cache,
    out: &mut dyn Write,
    value: impl Fn(&Pool) -> usize,
) -> fmt::Result {
    by_node(cache, out, None, |pool, _| value(pool))
}

pub(super) fn on_shelves(
    cache: &Cache,
    out: &mut dyn Write,
    value: fn(PoolCensus) -> usize,
) -> fmt::Result {
    in_pools(cache, out, |pool| value(cache.pool_census(pool, false)))
}

pub(super) fn live_objects(cache: &Cache, out: &mut dyn Write) -> fmt::Result {
    let quarantined =
        core::cell::Cell::new(cache.debugger.as_ref().map_or(0, |it| it.quarantined()));
    by_node(cache, out, Some(CpuCensus::free_on), |pool, on_cpus| {
        let used = pool
            .slots(&cache.geometry)
            .saturating_sub(cache.pool_census(pool, true).free + on_cpus);
        // The quarantine does not know its objects' nodes; this keeps the total right.
        let waiting = quarantined.get().min(used);
        quarantined.set(quarantined.get() - waiting);
        used - waiting
    })
}

pub(super) fn slabs_on(census: &CpuCensus, node: Node) -> usize {
    if census.home == node {
        census.slabs().count()
    } else {
        0
    }
}

pub(super) fn cpu_slabs(cache: &Cache, out: &mut dyn Write) -> fmt::Result {
    by_node(cache, out, Some(slabs_on), |_, on_cpus| on_cpus)
}

/// Full slabs are on no list, so they are what is left.
pub(super) fn full_slabs_of(pool: &Pool, census: &PoolCensus, on_cpus: usize) -> usize {
    pool.slabs()
        .saturating_sub(census.partial + census.empty + census.retired + on_cpus)
}

pub(super) fn full_slabs(cache: &Cache, out: &mut dyn Write) -> fmt::Result {
    by_node(cache, out, Some(slabs_on), |pool, on_cpus| {
        full_slabs_of(pool, &cache.pool_census(pool, false), on_cpus)
    })
}

/// As SLUB had it: `free objects(slabs)` on the CPUs' partial lists.
pub(super) fn slabs_cpu_partial(cache: &Cache, out: &mut dyn Write) -> fmt::Result {
    let (mut objects, mut slabs) = (0, 0);
    for fill in Cpu::all()
        .filter_map(|cpu| cache.cpu_census(cpu))
        .flat_map(|it| it.partial)
        .flatten()
    {
        objects += usize::from(fill.slots - fill.used);
        slabs += 1;
    }
    writeln!(out, "{objects}({slabs})")
}
