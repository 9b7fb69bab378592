// SPDX-License-Identifier: GPL-2.0

//! Owners and caches in Prometheus's text format.

use crate::observe::{attach::Counting, owners::Owner, usage::Usage};
use std::fmt::Display;

/// The end of a metric's name, its meaning, and its value. The name of a counter ends in `_total`.
type Metric<T, V = u64> = (&'static str, &'static str, fn(&T) -> V);

/// What an owner holds of one kind.
struct Part {
    labels: Vec<String>,
    bytes: u64,
}

#[rustfmt::skip]
const OF_OWNERS: &[Metric<Owner>] = &[
    ("live_bytes", "Bytes that are allocated and not yet freed.", |it| it.live_bytes),
    ("live_objects", "Objects that are allocated and not yet freed.", |it| it.live_objects),
    ("asked_bytes", "The live bytes that the module asked for.", |it| it.asked_bytes),
    ("core_bytes", "The live bytes that the core took for the module.", |it| it.core_bytes),
    ("peak_bytes", "The most live and waiting bytes so far.", |it| it.peak_bytes),
    ("loaded", "1 while the module is loaded.", |it| it.is_loaded().into()),
    ("partial", "1 if only what the module's heap serves is counted.", |it| it.partial.into()),
    ("since_seconds", "When the module was attached, or 0 if it is not.", |it| it.since),
    ("allocations_total", "Allocations.", |it| it.allocations),
];

#[rustfmt::skip]
const OF_HEAPS: &[Metric<Owner>] = &[
    ("waiting_bytes", "Bytes that are freed, and wait for a grace period.", |it| it.heap.waiting_bytes),
    ("limit_bytes", "The limit on the heap's bytes, or 0 for none.", |it| it.heap.limit_bytes),
    ("hooks", "1 if the core kernel can free the heap's memory.", |it| it.heap.hooks.into()),
    ("failures_total", "Allocations that failed, on purpose too.", |it| it.heap.failures),
    ("injected_total", "Allocations that were failed on purpose.", |it| it.heap.injected),
    ("left_to_slub_total", "Allocations that SLUB served for a cgroup.", |it| it.heap.left_to_slub),
    ("guarded_total", "Allocations that got guard pages.", |it| it.heap.guarded),
    ("unguarded_total", "Allocations that were to get guard pages, and did not.", |it| it.heap.unguarded),
    ("guard_overflows_total", "Those of them for which the pool had no room.", |it| it.heap.guard_overflows),
    ("errors_total", "Bugs found, such as double frees.", |it| it.heap.errors),
];

#[rustfmt::skip]
const OF_KINDS: &[Metric<Part>] = &[
    ("kind_bytes", "The live bytes of one kind of memory.", |it| it.bytes),
];

#[rustfmt::skip]
const OF_COUNTING: &[Metric<Counting, i128>] = &[
    ("since_seconds", "When counting began, or 0 while nothing is attached.", |it| it.since.into()),
    ("missed_objects_total", "Allocations that could not be recorded.", |it| it.missed_objects.into()),
    ("missed_bytes_total", "The size of those allocations.", |it| it.missed_bytes.into()),
    ("own_bytes", "The memory that the records take.", |it| it.own_bytes.into()),
    ("growth_bytes", "The kernel's growth since counting began.", |it| it.growth_bytes.into()),
    ("unowned_bytes", "The part of that growth with no owner.", |it| it.unowned_bytes.into()),
];

#[rustfmt::skip]
const OF_CACHES: &[Metric<Usage>] = &[
    ("live_bytes", "Bytes that are allocated and not yet freed.", |it| it.live_bytes),
    ("live_objects", "Objects that are allocated and not yet freed.", |it| it.live_objects),
    ("memory_bytes", "The size of the slabs.", |it| it.memory_bytes),
    ("object_size_bytes", "The size of an object.", |it| it.object_size),
    ("slabs", "Slabs.", |it| it.slabs),
    ("slots", "Objects that the slabs have room for.", |it| it.slots),
    ("limit_bytes", "The limit on memory, or 0 for none.", |it| it.limit_bytes),
    ("allocations_total", "Allocations.", |it| it.allocations),
    ("failures_total", "Allocations that failed.", |it| it.failures),
    ("errors_total", "Bugs found, such as double frees.", |it| it.errors),
];

fn label(key: &str, value: &str) -> String {
    let escaped = value
        .replace('\\', r"\\")
        .replace('"', "\\\"")
        .replace('\n', r"\n");
    format!("{key}=\"{escaped}\"")
}

fn families<'a, T: 'a, V: Display>(
    prefix: &str,
    metrics: &[Metric<T, V>],
    rows: impl IntoIterator<Item = &'a T>,
    labels_of: fn(&T) -> Vec<String>,
) -> Vec<String> {
    let labelled = |row| match labels_of(row).join(",") {
        labels if labels.is_empty() => (row, labels),
        labels => (row, format!("{{{labels}}}")),
    };
    let rows: Vec<(&T, String)> = rows.into_iter().map(labelled).collect();
    let mut lines = Vec::new();
    for (suffix, meaning, value) in metrics {
        let name = format!("rust_slab_{prefix}_{suffix}");
        let is_counter = suffix.ends_with("_total");
        let kind = if is_counter { "counter" } else { "gauge" };
        lines.push(format!("# HELP {name} {meaning}\n# TYPE {name} {kind}"));
        for (row, labels) in &rows {
            lines.push(format!("{name}{labels} {}", value(row)));
        }
    }
    lines
}

/// The label `heap` has the owner's name, whether or not that has a heap.
fn labels_of_owner(owner: &Owner) -> Vec<String> {
    vec![label("module", &owner.module), label("heap", &owner.name)]
}

/// The kinds that are empty are left out, since most are for most of the hundreds of modules.
fn parts(owner: &Owner) -> impl Iterator<Item = Part> + '_ {
    let held = owner.kinds.iter().filter(|(_, &bytes)| bytes != 0);
    held.map(|(kind, &bytes)| Part {
        labels: [labels_of_owner(owner), vec![label("kind", kind)]].concat(),
        bytes,
    })
}

pub(crate) fn exposition(owners: &[Owner], counting: &Counting, caches: &[Usage]) -> String {
    let heaps = owners.iter().filter(|owner| owner.has_heap);
    let parts: Vec<Part> = owners.iter().flat_map(parts).collect();
    let mut lines = families("module", OF_OWNERS, owners, labels_of_owner);
    lines.extend(families("module", OF_HEAPS, heaps, labels_of_owner));
    lines.extend(families("module", OF_KINDS, &parts, |it| it.labels.clone()));
    lines.extend(families("attach", OF_COUNTING, [counting], |_| Vec::new()));
    lines.extend(families("cache", OF_CACHES, caches, |cache| {
        let heap = cache.heap.as_deref().unwrap_or_default();
        vec![label("cache", &cache.name), label("heap", heap)]
    }));
    lines.join("\n")
}
