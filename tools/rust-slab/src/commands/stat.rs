// SPDX-License-Identifier: GPL-2.0

//! `rust-slab stat`.

use super::{arguments::seconds, examples};
use crate::{
    interrupt,
    observe::{
        caches,
        usage::{Totals, Usage},
        Kernel,
    },
    output::{
        json, screen,
        table::{limit_cell, Table},
        text::{binary_size, percent},
    },
};
use anyhow::Result;
use clap::{Args, ValueEnum};
use serde::Serialize;
use std::{path::Path, time::Duration};

/// List each cache's memory, use, waste and hit rate per tier
///
/// A cache with no memory, failures or errors is shown only if it is named in full, or with --all.
/// Allocations above 8 KiB, and caches that were destroyed with live objects, have rows too while
/// they hold memory, so that all rows add up to the module's "memory" parameter. These are the
/// columns, with their JSON keys:
///
/// CACHE (name, kind, heap), SIZE (object_size): the cache, the heap that it belongs to or null,
/// and the size of its objects in bytes. The kind is "cache" for a live cache, "large" for a row
/// such as kmalloc-large-16k, and "destroyed" for one such as sessions#27-destroyed. In the last
/// two the size is that of a slot or block, the counts of allocations are 0, and there are no hit
/// rates.
///
/// LIVE (live_objects, live_bytes): objects that are allocated and not yet freed.
///
/// SLABS (slabs, slots, objects_per_slab), MEMORY (memory_bytes): the slabs that the cache holds,
/// and their size.
///
/// USE (use): the share of that memory in live objects.
///
/// WASTE (waste, waste_bytes): the share that can never hold an object, which is padding, headers,
/// debugging data and the tails of slabs. What is neither use nor waste is free slots.
///
/// MAG (hit_rate.magazine): the share of all allocations (allocations) since the cache was made
/// that the CPU's magazine served.
///
/// CPU, DEPOT, NODE (hit_rate.cpu_slab, .depot, .node): of the objects that the tiers before it
/// could not supply, the share that came from the CPU's slabs, the node's depot and the node's
/// slabs. The rest came from new slabs (.new_slab) and the reserve (.reserve). The key "supplied"
/// has each tier's count of objects.
///
/// LIMIT (limit_bytes), FAIL (failures), ERR (errors): the cache's limit, or 0; the allocations
/// that failed; and the bugs found.
#[derive(Args)]
#[command(after_help = examples!["rust-slab stat --watch", "rust-slab stat --sort live 'ext4*'"])]
pub(super) struct Stat {
    /// A name, or a pattern such as 'ext4*'; put -- before one that starts with a dash
    #[arg(value_name = "CACHE")]
    caches: Vec<String>,
    /// Show empty caches too
    #[arg(short, long)]
    all: bool,
    /// The order of the rows: by name, or else the largest first
    #[arg(short, long, value_name = "COLUMN", default_value = "memory")]
    sort: Column,
    /// Print an object whose list "caches" has each cache, empty or not, and their "totals"
    ///
    /// Shares run from 0 to 1, and are null where the table has a dash.
    #[arg(long, conflicts_with = "watch")]
    json: bool,
    /// Redraw until Ctrl-C
    #[arg(short, long)]
    watch: bool,
    /// The pause between redraws, from 0.05 to 3600
    #[arg(short = 'n', long, value_name = "SECONDS", value_parser = seconds, default_value = "1")]
    interval: Duration,
}

#[derive(Clone, Copy, ValueEnum)]
enum Column {
    Name,
    Size,
    Live,
    Slabs,
    Memory,
    Use,
    Waste,
    Limit,
    Failures,
    Errors,
}

impl Column {
    fn sort(self, usages: &mut [Usage]) {
        let figure: fn(&Usage) -> f64 = match self {
            Self::Name => return usages.sort_by(|a, b| a.name.cmp(&b.name)),
            Self::Size => |it| it.object_size as f64,
            Self::Live => |it| it.live_objects as f64,
            Self::Slabs => |it| it.slabs as f64,
            Self::Memory => |it| it.memory_bytes as f64,
            Self::Use => |it| it.r#use.unwrap_or(0.0),
            Self::Waste => |it| it.waste.unwrap_or(0.0),
            Self::Limit => |it| it.limit_bytes as f64,
            Self::Failures => |it| it.failures as f64,
            Self::Errors => |it| it.errors as f64,
        };
        usages.sort_by(|a, b| figure(b).total_cmp(&figure(a)));
    }
}

#[derive(Serialize)]
struct Document {
    caches: Vec<Usage>,
    totals: Totals,
}

const HEADINGS: [&str; 14] = [
    "CACHE", "SIZE", "LIVE", "SLABS", "MEMORY", "USE", "WASTE", "MAG", "CPU", "DEPOT", "NODE",
    "LIMIT", "FAIL", "ERR",
];

fn cells(usage: &Usage) -> [String; HEADINGS.len()] {
    [
        usage.name.clone(),
        usage.object_size.to_string(),
        usage.live_objects.to_string(),
        usage.slabs.to_string(),
        binary_size(usage.memory_bytes as f64),
        percent(usage.r#use),
        percent(usage.waste),
        percent(usage.hit_rate.magazine),
        percent(usage.hit_rate.cpu_slab),
        percent(usage.hit_rate.depot),
        percent(usage.hit_rate.node),
        limit_cell(usage.limit_bytes),
        usage.failures.to_string(),
        usage.errors.to_string(),
    ]
}

fn total_cells(totals: &Totals) -> [String; HEADINGS.len()] {
    HEADINGS.map(|heading| match heading {
        "CACHE" => "total".to_owned(),
        "LIVE" => totals.live_objects.to_string(),
        "SLABS" => totals.slabs.to_string(),
        "MEMORY" => binary_size(totals.memory_bytes as f64),
        "USE" => percent(totals.r#use),
        "WASTE" => percent(totals.waste),
        "FAIL" => totals.failures.to_string(),
        "ERR" => totals.errors.to_string(),
        _ => String::new(),
    })
}

impl Stat {
    fn read(&self, kernel: &Kernel) -> Result<Document> {
        let mut caches = caches::read(kernel, &self.caches)?;
        self.sort.sort(&mut caches);
        let totals = Totals::of(&caches);
        Ok(Document { caches, totals })
    }

    fn table(&self, document: &Document) -> Table {
        let mut table = Table::new(&HEADINGS);
        for usage in &document.caches {
            if self.all || !usage.is_empty() || self.caches.contains(&usage.name) {
                table.add_row(&cells(usage));
            }
        }
        table.add_row(&total_cells(&document.totals));
        table
    }

    pub(super) fn run(self, root: &Path) -> Result<()> {
        interrupt::end_with_reader();
        let kernel = Kernel::new(root)?;
        if self.json {
            return json::print(&self.read(&kernel)?);
        }
        if !self.watch {
            return self.table(&self.read(&kernel)?).print();
        }
        screen::watch(self.interval, |size| {
            let mut lines = self.table(&self.read(&kernel)?).lines();
            // The totals stay on the screen, however many rows do not fit.
            let totals = lines.pop();
            lines.truncate(size.height.saturating_sub(1));
            lines.extend(totals);
            Ok(lines)
        })
    }
}
