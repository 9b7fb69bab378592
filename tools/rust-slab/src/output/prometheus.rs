// SPDX-License-Identifier: GPL-2.0

//! Heaps and caches in Prometheus's text format.

use crate::observe::{heaps::Heap, usage::Usage};

/// The end of a metric's name, its meaning, and its value. The name of a counter ends in `_total`.
type Metric<T> = (&'static str, &'static str, fn(&T) -> u64);

#[rustfmt::skip]
const OF_HEAPS: &[Metric<Heap>] = &[
    ("live_bytes", "Bytes that are allocated and not yet freed.", |it| it.live_bytes),
    ("live_objects", "Objects that are allocated and not yet freed.", |it| it.live_objects),
    ("waiting_bytes", "Bytes that are freed, and wait for a grace period.", |it| it.waiting_bytes),
    ("peak_bytes", "The most live and waiting bytes so far.", |it| it.peak_bytes),
    ("limit_bytes", "The limit on live bytes, or 0 for none.", |it| it.limit_bytes),
    ("loaded", "1 while the module is loaded.", |it| it.is_loaded().into()),
    ("hooks", "1 if the core kernel can free the heap's memory.", |it| it.hooks.into()),
    ("allocations_total", "Allocations.", |it| it.allocations),
    ("failures_total", "Allocations that failed, on purpose too.", |it| it.failures),
    ("injected_total", "Allocations that were failed on purpose.", |it| it.injected),
    ("left_to_slub_total", "Allocations that SLUB served for a cgroup.", |it| it.left_to_slub),
    ("errors_total", "Bugs found, such as double frees.", |it| it.errors),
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

fn families<T>(
    prefix: &str,
    metrics: &[Metric<T>],
    rows: &[T],
    labels_of: fn(&T) -> [String; 2],
) -> Vec<String> {
    let labels: Vec<String> = rows.iter().map(|row| labels_of(row).join(",")).collect();
    let mut lines = Vec::new();
    for (suffix, meaning, value) in metrics {
        let name = format!("rust_slab_{prefix}_{suffix}");
        let is_counter = suffix.ends_with("_total");
        let kind = if is_counter { "counter" } else { "gauge" };
        lines.push(format!("# HELP {name} {meaning}\n# TYPE {name} {kind}"));
        for (row, labels) in rows.iter().zip(&labels) {
            lines.push(format!("{name}{{{labels}}} {}", value(row)));
        }
    }
    lines
}

pub(crate) fn exposition(heaps: &[Heap], caches: &[Usage]) -> String {
    let mut lines = families("module", OF_HEAPS, heaps, |heap| {
        [label("module", &heap.module), label("heap", &heap.name)]
    });
    lines.extend(families("cache", OF_CACHES, caches, |cache| {
        let heap = cache.heap.as_deref().unwrap_or_default();
        [label("cache", &cache.name), label("heap", heap)]
    }));
    lines.join("\n")
}
