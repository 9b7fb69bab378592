// SPDX-License-Identifier: GPL-2.0

//! `rust-slab modules`.

use super::{arguments::seconds, examples};
use crate::{
    interrupt,
    observe::{
        attach::{self, Counting},
        caches,
        owners::{self, Owner, KINDS},
        Kernel,
    },
    output::{
        self, coverage, json, progress, prometheus, screen,
        table::{limit_cell, Table, NOTES},
        text::{binary_size, counted, signed_size},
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

/// List the memory that each attached or moved module holds
///
/// The largest comes first. A row outlives its module while it has leaks. "kernel" is the built-in
/// code. These are the columns, with their JSON keys:
///
/// MODULE (name, module): the row, and its module. They differ, as in ext4#2, while an older row of
/// that module exists.
///
/// LIVE (live_bytes), OBJECTS (live_objects), PEAK (peak_bytes): what is allocated and not yet
/// freed, of every kind, out of all allocations (allocations), and the most that was live or waiting at once.
///
/// GROWTH/S (growth_bytes_per_second): the change of the live bytes over the interval.
///
/// LIMIT (limit_bytes), FAILURES (failures, injected), ERRORS (errors): the limit, or 0; the
/// allocations that failed, and those of them that were failed on purpose; and the bugs found, such
/// as double frees. Only a moved module, which has a heap (has_heap), has these.
///
/// NOTES (state, partial, kmalloc, hooks, waiting_bytes, left_to_slub, debug, fail_every): "unloaded"
/// for a row that outlived its module; "partial" for a heap whose module is not attached, so that its
/// other memory is missing; "no-kmalloc" if only its caches have moved; "no-hooks" if the core kernel
/// must not free its memory; "waiting" with what is freed but waits for a grace period, as after
/// kfree_rcu; "left-to-slub" with the number of allocations that a partial row lacks because a cgroup
/// must pay for them; and the options. With guard pages (guard_every), "guarded" and "unguarded"
/// (guarded, unguarded) count the allocations that got them, and that were to get them and did not.
/// For some of the latter the pool may have had no room (guard_overflows).
///
/// A second table splits LIVE in two ways. ASKED (asked_bytes) is what the module asked an allocator
/// for, and CORE (core_bytes) what the core kernel took while it worked for the module. The other
/// columns are the kinds (kinds): heap, slab, pages, vmalloc, percpu, dma, devm, skb and page_pool.
///
/// The last lines say since when it counts (since, in seconds since 1970), what was missed, and how
/// much of the kernel's growth since then has no owner.
#[derive(Args)]
#[command(after_help = examples![
    "rust-slab modules --watch",
    "rust-slab modules --json --interval 10",
    "rust-slab modules --prometheus",
])]
pub(super) struct Modules {
    /// Also show the modules that hold nothing, which a long list leaves out
    #[arg(short, long)]
    all: bool,
    /// Print an object whose list "modules" has every row, and "counting"
    ///
    /// That has since (0 while nothing is attached), everything (later modules will be attached
    /// too), missed_objects, missed_bytes, own_bytes (what the records take), growth_bytes (of the
    /// kernel's memory) and unowned_bytes (the part of that with no owner).
    #[arg(long, group = "form")]
    json: bool,
    /// Print the metrics rust_slab_module_*, rust_slab_attach_* and rust_slab_cache_*
    #[arg(long, group = "form")]
    prometheus: bool,
    /// Redraw until Ctrl-C
    #[arg(short, long, group = "form")]
    watch: bool,
    /// The time over which growth is measured, from 0.05 to 3600
    #[arg(short = 'n', long, value_name = "SECONDS", value_parser = seconds, default_value = "1")]
    interval: Duration,
}

/// In a longer list, the rows that have nothing to say are left out.
const MOST_ROWS: usize = 12;

const PARTIAL_HINT: &str =
    "A partial row has only its heap; 'rust-slab attach NAME' counts the rest.";
const EMPTY_HINT: &str = "Nothing is counted; 'rust-slab attach' starts that.";

#[derive(Serialize)]
struct Row {
    #[serde(flatten)]
    owner: Owner,
    growth_bytes_per_second: f64,
}

#[derive(Serialize)]
struct Document {
    modules: Vec<Row>,
    counting: Counting,
}

/// The live bytes of each owner at one moment.
struct Sample {
    time: Instant,
    live_bytes: HashMap<String, u64>,
}

impl Sample {
    /// Adds to each owner its growth since this sample. One that is new grew from nothing.
    fn rows(&self, time: Instant, owners: Vec<Owner>) -> Vec<Row> {
        let seconds = (time - self.time).as_secs_f64();
        let row = |owner: Owner| {
            let before = self.live_bytes.get(&owner.name).copied().unwrap_or(0);
            Row {
                growth_bytes_per_second: (owner.live_bytes as f64 - before as f64) / seconds,
                owner,
            }
        };
        owners.into_iter().map(row).collect()
    }

    /// Waits until `interval` has passed since this sample, and takes the next in its place.
    fn advance(&mut self, kernel: &Kernel, interval: Duration) -> Result<Document> {
        interrupt::sleep(interval.saturating_sub(self.time.elapsed()))?;
        let (time, owners) = (Instant::now(), owners::read_all(kernel)?);
        let pairs = owners.iter().map(|it| (it.name.clone(), it.live_bytes));
        let live_bytes = pairs.collect();
        let earlier = std::mem::replace(self, Self { time, live_bytes });
        Ok(Document {
            modules: earlier.rows(time, owners),
            counting: attach::counting(kernel)?,
        })
    }
}

fn notes(owner: &Owner) -> String {
    let heap = &owner.heap;
    let waiting = || format!("waiting={}", binary_size(heap.waiting_bytes as f64));
    // While the module is attached, what SLUB served is in its figures.
    let is_left_out = heap.left_to_slub != 0 && owner.partial;
    let notes = [
        (!owner.is_loaded()).then(|| owner.state.clone()),
        owner.partial.then(|| "partial".to_owned()),
        (owner.has_heap && !heap.kmalloc).then(|| "no-kmalloc".to_owned()),
        (owner.has_heap && !heap.hooks).then(|| "no-hooks".to_owned()),
        (heap.waiting_bytes != 0).then(|| waiting().replace(' ', "")),
        is_left_out.then(|| format!("left-to-slub={}", heap.left_to_slub)),
        heap.has_checks().then(|| format!("debug={}", heap.debug)),
        (heap.fail_every != 0).then(|| format!("fail-every={}", heap.fail_every)),
        (heap.guard_every != 0).then(|| format!("guard-every={}", heap.guard_every)),
        (heap.guarded != 0).then(|| format!("guarded={}", heap.guarded)),
        (heap.unguarded != 0).then(|| format!("unguarded={}", heap.unguarded)),
    ];
    notes.into_iter().flatten().collect::<Vec<_>>().join(" ")
}

fn totals(rows: &[&Row]) -> Table {
    let mut table = Table::new(&[
        "MODULE", "LIVE", "OBJECTS", "PEAK", "GROWTH/S", "LIMIT", "FAILURES", "ERRORS", NOTES,
    ]);
    for row in rows {
        let owner = &row.owner;
        let of_heap = |count: u64| match owner.has_heap {
            true => count.to_string(),
            false => "-".to_owned(),
        };
        table.add_row(&[
            owner.name.clone(),
            binary_size(owner.live_bytes as f64),
            owner.live_objects.to_string(),
            binary_size(owner.peak_bytes as f64),
            signed_size(row.growth_bytes_per_second),
            limit_cell(owner.heap.limit_bytes),
            of_heap(owner.heap.failures),
            of_heap(owner.heap.errors),
            notes(owner),
        ]);
    }
    table
}

/// Splits each owner's live bytes by who took them, and by the kinds that any of them has.
fn parts(owners: &[&Owner]) -> Table {
    let is_held = |kind: &&str| owners.iter().any(|owner| owner.bytes_of(kind) != 0);
    let kinds: Vec<&str> = KINDS.into_iter().filter(is_held).collect();
    let of_kinds: Vec<String> = kinds.iter().map(|kind| kind.to_uppercase()).collect();
    let mut headings = vec!["MODULE", "ASKED", "CORE"];
    headings.extend(of_kinds.iter().map(String::as_str));
    let mut table = Table::new(&headings);
    for owner in owners {
        let mut sizes = vec![owner.asked_bytes, owner.core_bytes];
        sizes.extend(kinds.iter().map(|kind| owner.bytes_of(kind)));
        let mut cells = vec![owner.name.clone()];
        cells.extend(sizes.iter().map(|&size| binary_size(size as f64)));
        table.add_row(&cells);
    }
    table
}

impl Row {
    fn has_nothing_to_say(&self) -> bool {
        let (owner, heap) = (&self.owner, &self.owner.heap);
        let figures = [
            owner.live_bytes,
            heap.waiting_bytes,
            heap.failures,
            heap.errors,
        ];
        figures == [0; 4] && self.growth_bytes_per_second == 0.0
    }
}

impl Modules {
    fn lines(&self, Document { modules, counting }: &Document) -> Vec<String> {
        let shows_all = self.all || modules.len() <= MOST_ROWS;
        let shown = modules
            .iter()
            .filter(|row| shows_all || !row.has_nothing_to_say());
        let shown: Vec<&Row> = shown.collect();
        let mut lines = totals(&shown).lines();
        if shown.len() < modules.len() {
            let hidden = counted((modules.len() - shown.len()) as u64, "more module");
            lines.push(format!("({hidden} with nothing live; --all lists them)"));
        }
        let owners = || modules.iter().map(|row| &row.owner);
        let holders = owners().filter(|it| !it.partial && it.live_bytes != 0);
        let holders: Vec<&Owner> = holders.collect();
        if !holders.is_empty() {
            lines.push(String::new());
            lines.extend(parts(&holders).lines());
        }
        let mut remarks = Vec::new();
        if counting.since != 0 {
            remarks.push(coverage::period(owners(), counting));
            remarks.push(coverage::growth(counting));
        }
        if owners().any(|owner| owner.partial && owner.is_loaded()) {
            remarks.push(PARTIAL_HINT.to_owned());
        }
        if modules.is_empty() {
            remarks.push(EMPTY_HINT.to_owned());
        }
        if !remarks.is_empty() {
            lines.push(String::new());
        }
        [lines, remarks].concat()
    }

    pub(super) fn run(self, root: &Path) -> Result<()> {
        interrupt::end_with_reader();
        let kernel = Kernel::new(root)?;
        if self.prometheus {
            let (owners, counting) = (owners::read_all(&kernel)?, attach::counting(&kernel)?);
            let caches = caches::read(&kernel, &[])?;
            return output::print(&prometheus::exposition(&owners, &counting, &caches));
        }
        let mut sample = Sample {
            time: Instant::now(),
            live_bytes: owners::live_bytes(&kernel)?,
        };
        if self.watch {
            return screen::watch(Duration::ZERO, |_| {
                Ok(self.lines(&sample.advance(&kernel, self.interval)?))
            });
        }
        let spinner = progress::spinner("Measuring growth".to_owned());
        let document = match sample.live_bytes.is_empty() {
            true => Document {
                modules: Vec::new(),
                counting: attach::counting(&kernel)?,
            },
            false => sample.advance(&kernel, self.interval)?,
        };
        drop(spinner);
        match self.json {
            true => json::print(&document),
            false => output::print(&self.lines(&document).join("\n")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn growth_is_the_change_over_the_time() {
        let owner = |name: &str, live_bytes| Owner {
            name: name.to_owned(),
            live_bytes,
            ..Owner::default()
        };
        let earlier = Sample {
            time: Instant::now(),
            live_bytes: [("old".to_owned(), 3072)].into(),
        };
        let later = vec![owner("old", 1072), owner("new", 3072)];
        let rows = earlier.rows(earlier.time + Duration::from_secs(2), later);
        let rates: Vec<f64> = rows.iter().map(|row| row.growth_bytes_per_second).collect();
        assert_eq!(rates, [-1000.0, 1536.0]);
    }
}
