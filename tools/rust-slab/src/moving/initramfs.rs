// SPDX-License-Identifier: GPL-2.0

//! Rebuilds the initramfs, which has its own copy of modprobe.d.
//!
//! The hooks in `packaging/initramfs` add this command and rust_slab.ko while a module is enabled.

use super::system::System;
use crate::{output::progress, programs};
use anyhow::{Context, Result};
use std::process::Command;

/// The commands that rebuild the initramfs of every kernel: Debian's, and dracut's own.
const GENERATORS: [(&str, &[&str]); 2] = [
    ("update-initramfs", &["-u", "-k", "all"]),
    ("dracut", &["--force", "--regenerate-all"]),
];

/// Does nothing on a system that has neither command, or under `--root`.
pub(crate) fn rebuild(system: &System) -> Result<()> {
    let installed = |&(name, arguments)| Some((name, programs::find(name)?, arguments));
    let generator = GENERATORS.iter().find_map(installed);
    let Some((name, program, arguments)) = generator.filter(|_| system.is_live) else {
        return Ok(());
    };
    let shown = format!("{name} {}", arguments.join(" "));
    let _spinner = progress::spinner(format!("Running {shown}"));
    programs::output_of(Command::new(program).args(arguments))
        .with_context(|| format!("modprobe.d is changed, but '{shown}' failed"))?;
    Ok(())
}
