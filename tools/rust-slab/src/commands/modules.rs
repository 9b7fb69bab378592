// SPDX-License-Identifier: GPL-2.0

//! `rust-slab modules`.

use super::{arguments::seconds, examples};
use crate::{
    interrupt,
    observe::{
        caches,
        heaps::{self, Heap},
        Kernel,
    },
    output::{
        self, json, progress, prometheus, screen,
        table::{limit_cell, Table, NOTES},
        text::{binary_size, signed_size},
    },
};
use anyhow::Result;
use clap::Args;
use serde::Serialize;
use std::{
    collections::HashMap,
    path::Path,
    time::{Duration, Instant},
};

/// List the memory that each moved module holds
///
/// The largest heap comes first. A heap outlives its module while it holds memory. These are the
/// columns, with their JSON keys:
///
/// MODULE (name, module): the heap, and its module. They differ, as in ext4#2, while an older heap
/// of that module exists.
///
/// LIVE (live_bytes), OBJECTS (live_objects), PEAK (peak_bytes): what is allocated and not yet
/// freed, out of all allocations (allocations), and the most that was live or waiting at once.
///
/// GROWTH/S (growth_bytes_per_second): the change of the live bytes over the interval.
///
/// LIMIT (limit_bytes), FAILURES (failures, injected), ERRORS (errors): the limit, or 0; the
/// allocations that failed, and those of them that were failed on purpose; and the bugs found, such
/// as double frees.
///
/// NOTES (state, kmalloc, hooks, waiting_bytes, left_to_slub, debug, fail_every): "unloaded" for a
/// heap that outlived its module; "no-kmalloc" if only its caches have moved; "no-hooks" if the core
/// kernel must not free its memory; "waiting" with what is freed but waits for a grace period, as
/// after kfree_rcu; "left-to-slub" with the number of allocations that SLUB served because a cgroup
/// must pay for them; and the options.
#[derive(Args)]
#[command(after_help = examples![
    "rust-slab modules --watch",
    "rust-slab modules --json --interval 10",
    "rust-slab modules --prometheus",
])]
pub(super) struct Modules {
    /// Print an object whose list "modules" has an entry for each heap
    #[arg(long, group = "form")]
    json: bool,
    /// Print the metrics rust_slab_module_* for the heaps, and rust_slab_cache_* for the caches
    #[arg(long, group = "form")]
    prometheus: bool,
    /// Redraw until Ctrl-C
    #[arg(short, long, group = "form")]
    watch: bool,
    /// The time over which growth is measured, from 0.05 to 3600
    #[arg(short = 'n', long, value_name = "SECONDS", value_parser = seconds, default_value = "1")]
    interval: Duration,
}

#[derive(Serialize)]
struct Row {
    #[serde(flatten)]
    heap: Heap,
    growth_bytes_per_second: f64,
}

#[derive(Serialize)]
struct Document {
    modules: Vec<Row>,
}

/// The live bytes of each heap at one moment.
struct Sample {
    time: Instant,
    live_bytes: HashMap<String, u64>,
}

impl Sample {
    fn new(time: Instant, heaps: &[Heap]) -> Self {
        let pairs = heaps
            .iter()
            .map(|heap| (heap.name.clone(), heap.live_bytes));
        let live_bytes = pairs.collect();
        Self { time, live_bytes }
    }

    /// Adds to each heap its growth since this sample. One that is new grew from nothing.
    fn rows(&self, time: Instant, heaps: Vec<Heap>) -> Vec<Row> {
        let seconds = (time - self.time).as_secs_f64();
        let row = |heap: Heap| {
            let before = self.live_bytes.get(&heap.name).copied().unwrap_or(0);
            Row {
                growth_bytes_per_second: (heap.live_bytes as f64 - before as f64) / seconds,
                heap,
            }
        };
        heaps.into_iter().map(row).collect()
    }

    /// Waits until `interval` has passed since this sample, and takes the next in its place.
    fn advance(&mut self, kernel: &Kernel, interval: Duration) -> Result<Vec<Row>> {
        interrupt::sleep(interval.saturating_sub(self.time.elapsed()))?;
        let (time, heaps) = (Instant::now(), heaps::read_all(kernel)?);
        let earlier = std::mem::replace(self, Self::new(time, &heaps));
        Ok(earlier.rows(time, heaps))
    }
}

fn notes(heap: &Heap) -> String {
    let waiting = || format!("waiting={}", binary_size(heap.waiting_bytes as f64));
    let notes = [
        (!heap.is_loaded()).then(|| heap.state.clone()),
        (!heap.kmalloc).then(|| "no-kmalloc".to_owned()),
        (!heap.hooks).then(|| "no-hooks".to_owned()),
        (heap.waiting_bytes != 0).then(|| waiting().replace(' ', "")),
        (heap.left_to_slub != 0).then(|| format!("left-to-slub={}", heap.left_to_slub)),
        heap.has_checks().then(|| format!("debug={}", heap.debug)),
        (heap.fail_every != 0).then(|| format!("fail-every={}", heap.fail_every)),
    ];
    notes.into_iter().flatten().collect::<Vec<_>>().join(" ")
}

fn table(rows: &[Row]) -> Table {
    let mut table = Table::new(&[
        "MODULE", "LIVE", "OBJECTS", "PEAK", "GROWTH/S", "LIMIT", "FAILURES", "ERRORS", NOTES,
    ]);
    for row in rows {
        let heap = &row.heap;
        table.add_row(&[
            heap.name.clone(),
            binary_size(heap.live_bytes as f64),
            heap.live_objects.to_string(),
            binary_size(heap.peak_bytes as f64),
            signed_size(row.growth_bytes_per_second),
            limit_cell(heap.limit_bytes),
            heap.failures.to_string(),
            heap.errors.to_string(),
            notes(heap),
        ]);
    }
    table
}

impl Modules {
    pub(super) fn run(self, root: &Path) -> Result<()> {
        interrupt::end_with_reader();
        let kernel = Kernel::new(root)?;
        let (time, heaps) = (Instant::now(), heaps::read_all(&kernel)?);
        if self.prometheus {
            return output::print(&prometheus::exposition(
                &heaps,
                &caches::read(&kernel, &[])?,
            ));
        }
        let mut sample = Sample::new(time, &heaps);
        let mut next_rows = || sample.advance(&kernel, self.interval);
        if self.watch {
            return screen::watch(Duration::ZERO, |_| Ok(table(&next_rows()?).lines()));
        }
        let mut modules = Vec::new();
        if !heaps.is_empty() {
            let _spinner = progress::spinner("Measuring growth".to_owned());
            modules = next_rows()?;
        }
        match self.json {
            true => json::print(&Document { modules }),
            false => table(&modules).print(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn growth_is_the_change_over_the_time() {
        let heap = |name: &str, live_bytes| Heap {
            name: name.to_owned(),
            live_bytes,
            ..Heap::default()
        };
        let earlier = Sample::new(Instant::now(), &[heap("old", 3072)]);
        let later = vec![heap("old", 1072), heap("new", 3072)];
        let rows = earlier.rows(earlier.time + Duration::from_secs(2), later);
        let rates: Vec<f64> = rows.iter().map(|row| row.growth_bytes_per_second).collect();
        assert_eq!(rates, [-1000.0, 1536.0]);
    }
}
