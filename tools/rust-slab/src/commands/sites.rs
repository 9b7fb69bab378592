// SPDX-License-Identifier: GPL-2.0

//! `rust-slab sites`.

use super::{
    arguments::{seconds, SymbolArguments},
    examples,
};
use crate::{
    interrupt,
    observe::{
        attach::{self, Counting},
        owners::{self, Owner},
        sites::{Snapshot, Usage},
        Kernel,
    },
    output::{
        self, coverage, json, progress, screen,
        table::{Table, KIND, SOURCE},
        text::{binary_size, counted, signed_size},
    },
    symbols::{without_headers, Frame, Place, Source, Symbols},
};
use anyhow::Result;
use clap::Args;
use serde::Serialize;
use std::{cmp::Reverse, collections::BTreeMap, path::Path, time::Duration};

/// The table shows so many levels of callers, which is as many as are kept without the option U.
const CALLER_LEVELS: usize = 4;
/// Below the first level, a caller with less than this share of its site is left out of the table.
const LEAST_SHARE: f64 = 0.1;

/// List a module's live memory by call site, with the callers of each
///
/// The site that holds most comes first. It is named by the instruction after the call that
/// allocated. The rows under it, which start with "<", split its memory by who called it, so a
/// wrapper shows its users.
///
/// ALLOCS and FAILURES are counted only for what a moved module's heap serves. KIND is as for
/// modules; "(core)" marks memory that the core kernel took while it worked for the module. SOURCE is
/// the file and line of the call, from the innermost inlined function outwards.
#[derive(Args)]
#[command(after_help = examples![
    "rust-slab sites ext4",
    "rust-slab sites ext4 --interval 60",
    "rust-slab sites my_driver --symbols ./build --callers 0",
])]
pub(super) struct Sites {
    /// A module, or "kernel", as "rust-slab modules" gives it
    name: String,
    /// Also show the sites with nothing live
    #[arg(short, long)]
    all: bool,
    /// Show at most so many callers of each function; 0 shows only the sites
    #[arg(short, long, value_name = "N", default_value = "3")]
    callers: usize,
    /// Print an object whose list "sites" has every site, and since, partial and counting as for modules
    ///
    /// The keys are site, live_bytes, live_objects, allocations, failures, core_bytes, kinds, source
    /// and callers; with --interval, also growth_bytes and growth_objects. Without a heap,
    /// allocations and failures are null. source is a list of function, file and line. callers is a
    /// list of entries like the site's own.
    #[arg(long, conflicts_with = "watch")]
    json: bool,
    /// Redraw until Ctrl-C, with the gains since the start
    #[arg(short, long)]
    watch: bool,
    /// Wait so long, and add what each site gained meanwhile; the largest gain comes first
    #[arg(short = 'n', long, value_name = "SECONDS", value_parser = seconds)]
    interval: Option<Duration>,
    #[command(flatten)]
    symbols: SymbolArguments,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
struct Growth {
    growth_bytes: i64,
    growth_objects: i64,
}

/// A site, or one of its callers.
#[derive(Serialize)]
struct Row<'a> {
    site: &'a str,
    live_bytes: i64,
    live_objects: i64,
    allocations: Option<u64>,
    failures: Option<u64>,
    #[serde(flatten)]
    growth: Option<Growth>,
    core_bytes: i64,
    kinds: BTreeMap<&'a str, i64>,
    source: Source,
    callers: Vec<Row<'a>>,
}

#[derive(Serialize)]
struct Document<'a> {
    name: &'a str,
    sites: Vec<Row<'a>>,
    since: u64,
    partial: bool,
    counting: Counting,
}

type Usages<'a> = BTreeMap<&'a str, Usage<'a>>;

/// The largest comes first, or with `earlier` the one that has gained most.
fn rows<'a>(mut now: Usages<'a>, earlier: Option<&Usages<'a>>) -> Vec<Row<'a>> {
    // The kernel stops listing some stacks once they are empty.
    for &site in earlier.into_iter().flat_map(Usages::keys) {
        now.entry(site).or_default();
    }
    let nothing = Usage::default();
    let row = |(site, usage): (&'a str, Usage<'a>)| {
        let before = earlier.map(|it| it.get(site).unwrap_or(&nothing));
        Row {
            site,
            live_bytes: usage.bytes,
            live_objects: usage.objects,
            allocations: usage.calls.map(|it| it.0),
            failures: usage.calls.map(|it| it.1),
            growth: before.map(|before| Growth {
                growth_bytes: usage.bytes.saturating_sub(before.bytes),
                growth_objects: usage.objects.saturating_sub(before.objects),
            }),
            core_bytes: usage.core_bytes,
            kinds: usage.kinds,
            source: Source::new(),
            callers: rows(usage.callers, before.map(|it| &it.callers)),
        }
    };
    let mut rows: Vec<Row<'a>> = now.into_iter().map(row).collect();
    rows.sort_by_key(|row| Reverse((row.gain(), row.live_bytes, row.allocations)));
    rows
}

impl Row<'_> {
    fn gain(&self) -> i64 {
        self.growth.map_or(0, |it| it.growth_bytes)
    }

    fn is_idle(&self) -> bool {
        self.live_bytes == 0 && self.gain() == 0 && self.failures.unwrap_or(0) == 0
    }

    fn is_much_of(&self, site: &Self) -> bool {
        let is_much = |part: i64, whole: i64| part > 0 && part as f64 >= whole as f64 * LEAST_SHARE;
        is_much(self.live_bytes, site.live_bytes) || is_much(self.gain(), site.gain())
    }

    fn look_up(&mut self, owner: &Owner, symbols: &mut Symbols) {
        self.source = symbols.source(owner, self.site);
        for caller in &mut self.callers {
            caller.look_up(owner, symbols);
        }
    }

    fn kind_cell(&self) -> String {
        let live = self
            .kinds
            .iter()
            .filter(|it| *it.1 != 0 || self.live_bytes == 0);
        let kinds = live.map(|it| *it.0).collect::<Vec<_>>().join(",");
        kinds + if self.core_bytes != 0 { "(core)" } else { "" }
    }

    /// `level` is 0 for a site, 1 for its callers, and so on.
    fn cells(&self, level: usize, has_heap: bool) -> Vec<String> {
        let count = |count: Option<u64>| match count {
            Some(count) => count.to_string(),
            None => if level == 0 { "-" } else { "" }.to_owned(),
        };
        let mark = if level == 0 { "" } else { "< " };
        let mut cells = vec![
            format!("{}{mark}{}", " ".repeat(level), self.site),
            binary_size(self.live_bytes as f64),
            self.live_objects.to_string(),
        ];
        if has_heap {
            cells.extend([self.allocations, self.failures].map(count));
        }
        if let Some(growth) = self.growth {
            cells.push(signed_size(growth.growth_bytes as f64));
            cells.push(match growth.growth_objects {
                0 => "0".to_owned(),
                objects => format!("{objects:+}"),
            });
        }
        cells.push(if level == 0 {
            self.kind_cell()
        } else {
            String::new()
        });
        cells
    }
}

/// As in `inode.c:12 in helper < super.c:80`. The last function is the one that the row names.
fn source_cell(source: &[Place]) -> String {
    let source = without_headers(source);
    let place = |(index, place): (usize, &Place)| {
        let file = place.file.rsplit('/').next().unwrap_or_default();
        match index + 1 == source.len() {
            true => format!("{file}:{}", place.line),
            false => format!("{file}:{} in {}", place.line, place.function),
        }
    };
    source
        .iter()
        .enumerate()
        .map(place)
        .collect::<Vec<_>>()
        .join(" < ")
}

fn say_what_is_missing(kernel: &Kernel, owner: &Owner) -> Result<()> {
    let Owner { name, state, .. } = owner;
    let mut others = owners::of_module(kernel, &owner.module)?;
    others.retain(|other| other != name);
    if !others.is_empty() {
        let others = others.join(" ");
        output::note(&format!(
            "this is the {state} module {name}; see also {others}"
        ));
    }
    if owner.partial && owner.heap.left_to_slub != 0 {
        output::note(&format!(
            "not shown: {} that SLUB served, to charge a cgroup",
            counted(owner.heap.left_to_slub, "allocation")
        ));
    }
    if owner.has_heap && !owner.partial {
        if let Err(error) = kernel.check_debugfs() {
            output::note(&format!(
                "not shown: ALLOCS, FAILURES, and what the heap served before it was attached; {error}"
            ));
        }
    }
    Ok(())
}

impl Sites {
    /// Lists `row` and the callers that are worth showing, each with its level.
    fn pick<'a>(
        &self,
        site: &Row<'_>,
        row: &'a Row<'a>,
        level: usize,
        picked: &mut Vec<(&'a Row<'a>, usize)>,
    ) {
        picked.push((row, level));
        // Once a stack has left the site's module, the rest says little about that module.
        let has_left = Frame::parse(row.site).module != Frame::parse(site.site).module;
        if level == CALLER_LEVELS || has_left {
            return;
        }
        let is_worth_it = |it: &&Row<'_>| !it.is_idle() && (level == 0 || it.is_much_of(site));
        for caller in row.callers.iter().filter(is_worth_it).take(self.callers) {
            self.pick(site, caller, level + 1, picked);
        }
    }

    fn lines(&self, document: &Document<'_>, owner: &Owner, symbols: &mut Symbols) -> Vec<String> {
        let mut picked = Vec::new();
        for site in document.sites.iter().filter(|it| self.all || !it.is_idle()) {
            self.pick(site, site, 0, &mut picked);
        }
        let source_of = |(row, _): &(&Row<'_>, _)| source_cell(&symbols.source(owner, row.site));
        let sources: Vec<String> = picked.iter().map(source_of).collect();
        let has_sources = sources.iter().any(|source| !source.is_empty());

        let mut headings = vec!["SITE", "LIVE", "OBJECTS"];
        if owner.has_heap {
            headings.extend(["ALLOCS", "FAILURES"]);
        }
        if self.watch || self.interval.is_some() {
            headings.extend(["GROWTH", "+OBJECTS"]);
        }
        headings.push(KIND);
        headings.extend(has_sources.then_some(SOURCE));
        let mut table = Table::new(&headings);
        for ((row, level), source) in picked.iter().zip(sources) {
            let mut cells = row.cells(*level, owner.has_heap);
            cells.extend(has_sources.then_some(source));
            table.add_row(&cells);
        }
        let remark = match owner.partial {
            true => coverage::partial(owner),
            false => coverage::period([owner], &document.counting),
        };
        [table.whole_lines(), vec![String::new(), remark]].concat()
    }

    pub(super) fn run(self, root: &Path) -> Result<()> {
        interrupt::end_with_reader();
        let (kernel, mut symbols) = (Kernel::new(root)?, self.symbols.open(root)?);
        let owner = owners::read(&kernel, &owners::find(&kernel, &self.name)?)?;
        say_what_is_missing(&kernel, &owner)?;
        let first = Snapshot::take(&kernel, &owner)?;
        let take_another = || {
            let later = Snapshot::take(&kernel, &owner)?;
            owners::check_still_counted(&kernel, &owner).map(|()| later)
        };
        if self.watch {
            let pause = self.interval.unwrap_or(Duration::from_secs(1));
            return screen::watch(pause, |_| {
                let later = take_another()?;
                let document = Document::new(&kernel, &owner, &later, Some(&first))?;
                Ok(self.lines(&document, &owner, &mut symbols))
            });
        }
        let later = self.interval.map(|interval| {
            let _spinner = progress::spinner("Measuring growth".to_owned());
            interrupt::sleep(interval).and_then(|()| take_another())
        });
        let later = later.transpose()?;
        let mut document = match &later {
            Some(later) => Document::new(&kernel, &owner, later, Some(&first)),
            None => Document::new(&kernel, &owner, &first, None),
        }?;
        if self.json {
            for site in &mut document.sites {
                site.look_up(&owner, &mut symbols);
            }
            json::print(&document)?;
        } else {
            output::print(&self.lines(&document, &owner, &mut symbols).join("\n"))?;
        }
        symbols.say_what_is_missing();
        Ok(())
    }
}

impl<'a> Document<'a> {
    fn new(
        kernel: &Kernel,
        owner: &'a Owner,
        now: &'a Snapshot,
        earlier: Option<&'a Snapshot>,
    ) -> Result<Self> {
        Ok(Self {
            name: &owner.name,
            sites: rows(now.sites(), earlier.map(Snapshot::sites).as_ref()),
            since: owner.since,
            partial: owner.partial,
            counting: attach::counting(kernel)?,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_largest_gain_comes_first_and_a_site_that_has_gone_is_a_loss() {
        let site = |name, bytes, objects| {
            let usage = Usage {
                bytes,
                objects,
                ..Usage::default()
            };
            (name, usage)
        };
        let earlier = [site("a", 64, 1), site("c", 900, 1)].into();
        let rows = rows([site("b", 8, 1), site("c", 900, 1)].into(), Some(&earlier));
        let gains: Vec<_> = rows.iter().filter_map(|row| row.growth).collect();
        let wanted = [(8, 1), (0, 0), (-64, -1)].map(|(growth_bytes, growth_objects)| Growth {
            growth_bytes,
            growth_objects,
        });
        assert_eq!(gains, wanted);
    }
}
