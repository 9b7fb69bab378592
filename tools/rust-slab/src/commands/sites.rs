// SPDX-License-Identifier: GPL-2.0

//! `rust-slab sites`.

use super::{arguments::seconds, examples};
use crate::{
    interrupt,
    observe::{
        heaps::{self, Site},
        Kernel,
    },
    output::{
        self, json, progress, screen,
        table::Table,
        text::{binary_size, counted, signed_size},
    },
};
use anyhow::Result;
use clap::Args;
use serde::Serialize;
use std::{cmp::Reverse, collections::HashMap, path::Path, time::Duration};

/// List a moved module's live memory by call site
///
/// The site that holds most comes first. A site is the instruction after the call that allocated.
#[derive(Args)]
#[command(after_help = examples!["rust-slab sites ext4", "rust-slab sites ext4 --interval 60"])]
pub(super) struct Sites {
    /// The heap or its module, as "rust-slab modules" gives it
    name: String,
    /// Also show the sites with nothing live
    #[arg(short, long)]
    all: bool,
    /// Print an object whose list "sites" has every site
    ///
    /// The keys are site, live_bytes, live_objects, allocations and failures; with --interval, also
    /// growth_bytes and growth_objects.
    #[arg(long, conflicts_with = "watch")]
    json: bool,
    /// Redraw until Ctrl-C, with the gains since the start
    #[arg(short, long)]
    watch: bool,
    /// Wait so long, and add what each site gained meanwhile; the largest gain comes first
    #[arg(short = 'n', long, value_name = "SECONDS", value_parser = seconds)]
    interval: Option<Duration>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
struct Growth {
    growth_bytes: i64,
    growth_objects: i64,
}

#[derive(Serialize)]
struct Row {
    #[serde(flatten)]
    site: Site,
    #[serde(flatten)]
    growth: Option<Growth>,
}

#[derive(Serialize)]
struct Document {
    name: String,
    sites: Vec<Row>,
}

/// The `later` sites with their gains, the largest gain first.
fn with_growth(earlier: &[Site], later: Vec<Site>) -> Vec<Row> {
    let known: HashMap<&str, &Site> = earlier.iter().map(|it| (&*it.site, it)).collect();
    let row = |site: Site| {
        let before = known.get(&*site.site);
        let growth = Some(Growth {
            growth_bytes: site.live_bytes - before.map_or(0, |it| it.live_bytes),
            growth_objects: site.live_objects - before.map_or(0, |it| it.live_objects),
        });
        Row { site, growth }
    };
    let mut rows: Vec<Row> = later.into_iter().map(row).collect();
    rows.sort_by_key(|row| Reverse(row.growth.map(|it| it.growth_bytes)));
    rows
}

fn say_what_is_missing(kernel: &Kernel, name: &str) -> Result<()> {
    let heap = heaps::read(kernel, name)?;
    let mut others = heaps::of_module(kernel, &heap.module)?;
    others.retain(|other| other != name);
    if !others.is_empty() {
        let (state, others) = (&heap.state, others.join(" "));
        output::note(&format!(
            "this is the {state} heap {name}; see also {others}"
        ));
    }
    if heap.left_to_slub != 0 {
        output::note(&format!(
            "not shown: {} that SLUB served, to charge a cgroup; \
             rust_slab's parameter move_accounted=1 moves those too",
            counted(heap.left_to_slub, "allocation")
        ));
    }
    Ok(())
}

impl Sites {
    fn table(&self, rows: &[Row]) -> Table {
        let mut headings = vec!["SITE", "LIVE", "OBJECTS", "ALLOCS", "FAILURES"];
        if self.watch || self.interval.is_some() {
            headings.extend(["GROWTH", "+OBJECTS"]);
        }
        let mut table = Table::new(&headings);
        for Row { site, growth } in rows {
            let has_grown = growth.is_some_and(|it| it.growth_bytes != 0);
            if !(self.all || has_grown || site.live_objects != 0 || site.failures != 0) {
                continue;
            }
            let mut cells = vec![
                site.site.clone(),
                binary_size(site.live_bytes as f64),
                site.live_objects.to_string(),
                site.allocations.to_string(),
                site.failures.to_string(),
            ];
            if let Some(growth) = growth {
                cells.push(signed_size(growth.growth_bytes as f64));
                cells.push(match growth.growth_objects {
                    0 => "0".to_owned(),
                    objects => format!("{objects:+}"),
                });
            }
            table.add_row(&cells);
        }
        table
    }

    pub(super) fn run(self, root: &Path) -> Result<()> {
        interrupt::end_with_reader();
        let kernel = Kernel::new(root)?;
        let name = heaps::find(&kernel, &self.name)?;
        say_what_is_missing(&kernel, &name)?;
        let first = heaps::sites(&kernel, &name)?;
        let since_first = || heaps::sites(&kernel, &name).map(|now| with_growth(&first, now));
        if self.watch {
            let pause = self.interval.unwrap_or(Duration::from_secs(1));
            return screen::watch(pause, |_| Ok(self.table(&since_first()?).lines()));
        }
        let sites = match self.interval {
            Some(interval) => {
                let _spinner = progress::spinner("Measuring growth".to_owned());
                interrupt::sleep(interval)?;
                since_first()?
            }
            None => first
                .into_iter()
                .map(|site| Row { site, growth: None })
                .collect(),
        };
        match self.json {
            true => json::print(&Document { name, sites }),
            false => self.table(&sites).print(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_largest_gain_comes_first() {
        let site = |name: &str, live_bytes, live_objects| Site {
            site: name.to_owned(),
            live_bytes,
            live_objects,
            ..Site::default()
        };
        let rows = with_growth(&[site("a", 64, 1)], vec![site("a", 0, 0), site("b", 8, 1)]);
        let gains: Vec<_> = rows.iter().filter_map(|row| row.growth).collect();
        let wanted = [(8, 1), (-64, -1)].map(|(growth_bytes, growth_objects)| Growth {
            growth_bytes,
            growth_objects,
        });
        assert_eq!(gains, wanted);
    }
}
