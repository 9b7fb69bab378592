// SPDX-License-Identifier: GPL-2.0

//! The command line. The doc comments of the arguments are the help and the man pages.

mod arguments;
mod attach;
mod check;
mod enable;
mod existing_tools;
mod generate;
mod leaks;
mod load;
mod map;
mod modules;
mod on_modprobe;
mod profile;
mod relink;
mod selection;
mod sites;
mod stat;

use anyhow::Result;
use clap::{Parser, Subcommand};
use std::{path::PathBuf, process::ExitCode};

/// The exit status of a command that has worked, and has found a leak or another bug.
const FOUND_FAULTS: u8 = 3;

/// The text that ends a command's help. Each argument is one example.
macro_rules! examples {
    ($($line:literal),+ $(,)?) => { concat!("Examples:" $(, "\n  ", $line)+) };
}
use examples;

/// Show which module holds the kernel's memory, and run modules on the rust_slab allocator
///
/// attach counts the memory of modules that are in use, by call site. load also moves a built module
/// onto rust_slab, with no source and no reboot: it gets a heap of its own, in which each free is
/// checked. The other commands show that memory and the allocator's caches. All but relink need root.
///
/// The exit status is 0 on success, 1 on an error, 2 on bad usage, and 3 if check, sweep or leaks
/// found a fault. check and sweep have some more. After a signal it is 128 and the signal's number. Once top, info or run has started its tool,
/// the status is the tool's.
///
/// $RUST_SLAB_KO names the rust_slab.ko to load, and to take symbol versions from, in place of the
/// installed one. $COLUMNS sets the width of the output, and $NO_COLOR turns colours off.
/// $DEBUGINFOD_URLS names the servers to ask for debugging information.
#[derive(Parser)]
#[command(
    name = "rust-slab",
    version,
    max_term_width = 100,
    args_override_self = true
)]
#[command(after_help = examples![
    "rust-slab attach                             # count for every module",
    "rust-slab modules                            # who holds how much",
    "rust-slab sites ext4 --interval 60           # which call sites grow",
    "rust-slab leaks                              # what nothing points to",
    "rust-slab profile -o memory.svg              # a flame graph",
    "rust-slab load --with-dependencies xfs       # in place of modprobe",
    "rust-slab enable ext4                        # at every boot",
    "rust-slab check bridge -- ip link add type bridge",
])]
pub(crate) struct Cli {
    /// Work on copies of the system's files, in DIR/sys, DIR/proc and so on, and load nothing
    #[arg(
        long,
        value_name = "DIR",
        default_value = "/",
        hide_default_value = true
    )]
    root: PathBuf,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Attach(attach::Attach),
    Detach(attach::Detach),
    Load(load::Load),
    Relink(relink::Relink),
    Enable(enable::Enable),
    Disable(enable::Disable),
    Refresh(enable::Refresh),
    Modules(modules::Modules),
    Sites(sites::Sites),
    Leaks(leaks::Leaks),
    Profile(profile::Profile),
    Check(check::Check),
    Sweep(check::Sweep),
    Stat(stat::Stat),
    Map(map::Map),
    Top(existing_tools::Top),
    Info(existing_tools::Info),
    Run(existing_tools::Run),
    #[command(hide = true)]
    OnModprobe(on_modprobe::OnModprobe),
    #[command(hide = true)]
    Generate(generate::Generate),
}

impl Cli {
    pub(crate) fn run(self) -> Result<ExitCode> {
        let root = &self.root;
        match self.command {
            Command::Check(command) => return command.run(root),
            Command::Sweep(command) => return command.run(root),
            Command::Leaks(command) => return command.run(root),
            Command::Attach(command) => command.run(root),
            Command::Detach(command) => command.run(root),
            Command::Profile(command) => command.run(root),
            Command::Load(command) => command.run(root),
            Command::Relink(command) => command.run(root),
            Command::Enable(command) => command.run(root),
            Command::Disable(command) => command.run(root),
            Command::Refresh(command) => command.run(root),
            Command::Modules(command) => command.run(root),
            Command::Sites(command) => command.run(root),
            Command::Stat(command) => command.run(root),
            Command::Map(command) => command.run(root),
            Command::Top(command) => command.run(root),
            Command::Info(command) => command.run(root),
            Command::Run(command) => command.run(root),
            Command::OnModprobe(command) => command.run(root),
            Command::Generate(command) => command.run(),
        }?;
        Ok(ExitCode::SUCCESS)
    }
}
