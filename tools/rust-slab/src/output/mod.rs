// SPDX-License-Identifier: GPL-2.0

//! Tables, pictures, JSON, metrics and profiles.
//!
//! Nothing prints with `println!`, which panics once the terminal has hung up.

pub(crate) mod coverage;
pub(crate) mod flame_graph;
pub(crate) mod json;
pub(crate) mod junit;
pub(crate) mod picture;
pub(crate) mod pprof;
pub(crate) mod profile;
pub(crate) mod progress;
pub(crate) mod prometheus;
pub(crate) mod screen;
pub(crate) mod styled;
pub(crate) mod svg;
pub(crate) mod table;
pub(crate) mod text;
pub(crate) mod verdicts;

use crate::files::reason;
use anyhow::{anyhow, Result};
use std::io::{self, Write};

/// Writes `text` to `out` at once.
pub(crate) fn write_to(mut out: impl Write, text: impl AsRef<[u8]>) -> Result<()> {
    out.write_all(text.as_ref())
        .and_then(|()| out.flush())
        .map_err(|error| anyhow!("cannot write the output: {}", reason(&error)))
}

/// Prints `text` and a newline on standard output.
pub(crate) fn print(text: &str) -> Result<()> {
    write_to(io::stdout(), format!("{text}\n"))
}

/// Tells the user something on standard error.
pub(crate) fn note(message: &str) {
    let lines: Vec<String> = message.lines().map(text::printable).collect();
    // If this fails, there is nowhere left to say so.
    let _ = writeln!(io::stderr(), "rust-slab: {}", lines.join("\n"));
}
