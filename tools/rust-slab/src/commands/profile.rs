// SPDX-License-Identifier: GPL-2.0

//! `rust-slab profile`.

use super::{arguments::SymbolArguments, examples, selection};
use crate::{
    files::{self, cannot_write},
    interrupt,
    observe::{attach, stacks::Stack, Kernel},
    output::{
        self, coverage, flame_graph, pprof,
        profile::{self, Sample},
        progress,
    },
};
use anyhow::{ensure, Result};
use clap::{Args, ValueEnum, ValueHint};
use std::{
    io::{self, IsTerminal},
    path::{Path, PathBuf},
};

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Format {
    /// A heap profile, with inuse_space and inuse_objects, and the labels owner, kind and taken_by
    Pprof,
    /// One line for each stack, with its bytes
    Folded,
    /// A flame graph
    Svg,
}

/// Write the live memory by stack, as a pprof profile, folded stacks or a flame graph
///
/// It has what was allocated since each module was attached, and is still live. Stacks end four
/// callers beyond the module's call site, unless it was attached or loaded with --debug U. Only the
/// pprof format has files and lines. No format has kernel addresses.
///
/// To see what grew between two profiles: go tool pprof -top -diff_base before.pb.gz after.pb.gz
#[derive(Args)]
#[command(after_help = examples![
    "rust-slab profile -o memory.svg",
    "rust-slab profile -o before.pb.gz; sleep 600; rust-slab profile -o after.pb.gz",
    "rust-slab profile ext4 --format folded | grep inode",
])]
pub(super) struct Profile {
    /// An attached module, or "kernel"; without any, all that is attached
    #[arg(value_name = "NAME")]
    names: Vec<String>,
    /// Write this file, whole or not at all, and not to standard output
    #[arg(short, long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    output: Option<PathBuf>,
    /// Without this, a FILE that ends in .svg or .folded has that format, and all else is pprof
    #[arg(short, long)]
    format: Option<Format>,
    #[command(flatten)]
    symbols: SymbolArguments,
}

fn sample(stack: &Stack) -> Sample<'_> {
    Sample {
        owner: &stack.owner,
        kind: &stack.kind,
        is_core: stack.is_core,
        frames: stack.without_allocators(),
        bytes: stack.live.bytes,
        objects: stack.live.objects,
    }
}

impl Profile {
    fn format(&self) -> Format {
        let suffix = self.output.as_ref().and_then(|it| it.extension()?.to_str());
        let implied = suffix.and_then(|suffix| Format::from_str(suffix, true).ok());
        self.format.or(implied).unwrap_or(Format::Pprof)
    }

    pub(super) fn run(self, root: &Path) -> Result<()> {
        interrupt::end_with_reader();
        let (format, path) = (
            self.format(),
            self.output.as_ref().filter(|it| *it != Path::new("-")),
        );
        ensure!(
            format != Format::Pprof || path.is_some() || !io::stdout().is_terminal(),
            "a pprof profile is not text; give -o FILE, or --format folded"
        );
        let (kernel, mut symbols) = (Kernel::new(root)?, self.symbols.open(root)?);
        let owners = selection::attached(&kernel, &self.names)?;
        let spinner = progress::spinner("Reading the stacks".to_owned());
        let stacks = selection::stacks_of(&kernel, &owners)?;
        let live = stacks.iter().filter(|stack| stack.live.bytes != 0);
        let samples: Vec<Sample<'_>> = live.map(sample).collect();
        let period = coverage::period(&owners, &attach::counting(&kernel)?);
        let contents = match format {
            Format::Folded => profile::folded(&profile::paths(&samples)).into_bytes(),
            Format::Svg => flame_graph::draw(&profile::paths(&samples), &period).into_bytes(),
            Format::Pprof => pprof::encode(&samples, &period, &mut |name, frame| {
                let owner = owners.iter().find(|owner| owner.name == name);
                owner
                    .map(|it| symbols.source(it, frame))
                    .unwrap_or_default()
            })?,
        };
        drop(spinner);
        match path {
            Some(path) => {
                // A signal must not leave the draft of the file behind.
                interrupt::defer()?;
                files::replace(path, &contents).map_err(|error| cannot_write(path, &error))
            }
            None => output::write_to(io::stdout(), &contents),
        }?;
        if samples.is_empty() {
            output::note("the profile is empty: nothing that was counted is live");
        }
        output::note(&period);
        symbols.say_what_is_missing();
        Ok(())
    }
}
