// SPDX-License-Identifier: GPL-2.0

//! The `rust-slab` command: runs modules on rust_slab, and shows who owns the memory.
//!
//! | Folder | Job |
//! |---|---|
//! | `commands` | One file for each command, with its arguments and its help |
//! | `moving` | Relinks a module and loads it |
//! | `check` | Runs a module with its allocations failing in turn, and judges each run |
//! | `observe` | Reads rust_slab's files in sysfs, debugfs and `/proc` |
//! | `symbols` | Finds the file and line of a call |
//! | `output` | Tables, pictures, JSON, metrics and profiles |

mod check;
mod commands;
mod files;
mod interrupt;
mod moving;
mod observe;
mod output;
mod pattern;
mod programs;
mod symbols;

// The kernel module's own parsers, so that the two cannot disagree. It uses more of them.
#[allow(dead_code)]
#[path = "../../../src/policy/mod.rs"]
mod policy;

use clap::Parser;
use interrupt::Interrupted;
use std::process::ExitCode;

fn main() -> ExitCode {
    let error = match commands::Cli::parse().run() {
        Ok(status) => return status,
        Err(error) => error,
    };
    if let Some(interrupted) = error.downcast_ref::<Interrupted>() {
        return interrupted.status();
    }
    output::note(&format!("{error:#}"));
    ExitCode::FAILURE
}
