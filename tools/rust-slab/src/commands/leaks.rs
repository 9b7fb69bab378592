// SPDX-License-Identifier: GPL-2.0

//! `rust-slab leaks`.

use super::{arguments::SymbolArguments, examples, selection, FOUND_FAULTS};
use crate::{
    interrupt,
    observe::{
        attach::{self, Counting},
        owners::{self, Owner, KERNEL},
        stacks::{Amount, Stack},
        Kernel,
    },
    output::{
        self, coverage, json, progress,
        text::{age, binary_size, counted, printable},
    },
    symbols::{without_headers, Source, Symbols},
};
use anyhow::{ensure, Result};
use clap::Args;
use serde::Serialize;
use std::{cmp::Reverse, collections::BTreeMap, path::Path, process::ExitCode};

/// Scan for memory that nothing points to, and list it by stack
///
/// This reads all of the kernel's memory several times, while the modules keep running. Meanwhile
/// no module can be loaded or unloaded. Ctrl-C ends the scan.
///
/// It covers what was allocated since a module was attached. A dangling pointer can hide a
/// leak, and code that keeps its only pointer in disguise gets a false report. Memory that grows
/// but is still pointed to is no leak in this sense; "rust-slab sites --interval" shows that.
///
/// The exit status is 3 if leaks were found, and 0 if none were.
#[derive(Args)]
#[command(after_help = examples!["rust-slab leaks", "rust-slab leaks my_driver --json"])]
pub(super) struct Leaks {
    /// An attached module, or "kernel"; without any, all attached modules but not "kernel"
    #[arg(value_name = "NAME")]
    names: Vec<String>,
    /// Print an object with the lists "leaks" and "scanned", and "counting" as for modules
    ///
    /// A leak has the keys name, kind, core, bytes, objects, age_seconds (of the oldest) and stack.
    /// Each frame of that has frame and source, as for sites. What was scanned has name and since.
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    symbols: SymbolArguments,
}

#[derive(Serialize)]
struct Call<'a> {
    frame: &'a str,
    source: Source,
}

#[derive(Serialize)]
struct Leak<'a> {
    name: &'a str,
    kind: &'a str,
    core: bool,
    bytes: u64,
    objects: u64,
    age_seconds: u64,
    stack: Vec<Call<'a>>,
}

#[derive(Serialize)]
struct Scanned<'a> {
    name: &'a str,
    since: u64,
}

#[derive(Serialize)]
struct Document<'a> {
    leaks: Vec<Leak<'a>>,
    scanned: Vec<Scanned<'a>>,
    counting: Counting,
}

/// What the scan has marked, the largest first.
fn leaks_in<'a>(owners: &'a [Owner], stacks: &'a [Stack], symbols: &mut Symbols) -> Vec<Leak<'a>> {
    let mut leaks = Vec::new();
    for owner in owners {
        let mut sums = BTreeMap::<_, Amount>::new();
        for stack in stacks
            .iter()
            .filter(|it| it.lost.bytes != 0 && it.owner == owner.name)
        {
            let key = (&*stack.kind, stack.is_core, stack.without_allocators());
            sums.entry(key).or_default().add(stack.lost);
        }
        for ((kind, core, frames), lost) in sums {
            let call = |frame: &'a String| Call {
                frame,
                source: symbols.source(owner, frame),
            };
            leaks.push(Leak {
                name: &owner.name,
                kind,
                core,
                bytes: lost.bytes,
                objects: lost.objects,
                age_seconds: lost.age,
                stack: frames.iter().map(call).collect(),
            });
        }
    }
    leaks.sort_by_key(|leak| Reverse(leak.bytes));
    leaks
}

fn describe(leak: &Leak<'_>) -> Vec<String> {
    let mut lines = vec![format!(
        "{}: {} in {} of {}{}, the oldest {} old",
        leak.name,
        binary_size(leak.bytes as f64),
        counted(leak.objects, "object"),
        leak.kind,
        if leak.core { " that the core took" } else { "" },
        age(leak.age_seconds)
    )];
    for Call { frame, source } in &leak.stack {
        let Some((own, inlined)) = without_headers(source).split_last() else {
            lines.push(format!("    {frame}"));
            continue;
        };
        for place in inlined {
            let (function, file, line) = (&place.function, &place.file, place.line);
            lines.push(format!("    {function} (inlined) at {file}:{line}"));
        }
        lines.push(format!("    {frame} at {}:{}", own.file, own.line));
    }
    lines.push(String::new());
    lines
}

fn report(document: &Document<'_>, owners: &[Owner]) -> String {
    let mut lines: Vec<String> = document.leaks.iter().flat_map(describe).collect();
    let scanned = match owners {
        [only] => only.name.clone(),
        _ => counted(owners.len() as u64, "module"),
    };
    let sum =
        |part: fn(&Leak<'_>) -> u64| document.leaks.iter().map(part).fold(0, u64::saturating_add);
    lines.push(match sum(|leak| leak.bytes) {
        0 => format!("No leak found in what was counted of {scanned}."),
        bytes => format!(
            "Nothing points to {} in {} of {scanned}.",
            binary_size(bytes as f64),
            counted(sum(|leak| leak.objects), "object")
        ),
    });
    lines.push(coverage::period(owners, &document.counting));
    let lines: Vec<String> = lines.iter().map(|line| printable(line)).collect();
    lines.join("\n")
}

impl Leaks {
    /// Returns the owners that were scanned, and their stacks.
    fn scan(&self, kernel: &Kernel) -> Result<(Vec<Owner>, Vec<Stack>)> {
        let mut owners = selection::attached(kernel, &self.names)?;
        let mut names = Vec::new();
        if self.names.is_empty() {
            owners.retain(|owner| owner.name != KERNEL);
            ensure!(
                !owners.is_empty(),
                "no module is attached; to scan the built-in code: rust-slab leaks kernel"
            );
        } else {
            names.extend(owners.iter().map(|owner| &*owner.name));
        }
        let _spinner = progress::spinner("Scanning the kernel's memory".to_owned());
        interrupt::check()?;
        attach::order(kernel, "scan", "scan", &names)?;
        let stacks = selection::stacks_of(kernel, &owners)?;
        // Of all modules, one that held nothing may come and go without spoiling the answer.
        for owner in owners
            .iter()
            .filter(|it| it.live_bytes != 0 || !names.is_empty())
        {
            owners::check_still_counted(kernel, owner)?;
        }
        Ok((owners, stacks))
    }

    pub(super) fn run(self, root: &Path) -> Result<ExitCode> {
        interrupt::end_with_reader();
        let (kernel, mut symbols) = (Kernel::new(root)?, self.symbols.open(root)?);
        interrupt::defer()?;
        let (owners, stacks) = self.scan(&kernel)?;
        let scanned = owners.iter().map(|owner| Scanned {
            name: &owner.name,
            since: owner.since,
        });
        let document = Document {
            counting: attach::counting(&kernel)?,
            leaks: leaks_in(&owners, &stacks, &mut symbols),
            scanned: scanned.collect(),
        };
        interrupt::check()?;
        match self.json {
            true => json::print(&document),
            false => output::print(&report(&document, &owners)),
        }?;
        symbols.say_what_is_missing();
        Ok(match document.leaks.is_empty() {
            true => ExitCode::SUCCESS,
            false => ExitCode::from(FOUND_FAULTS),
        })
    }
}
