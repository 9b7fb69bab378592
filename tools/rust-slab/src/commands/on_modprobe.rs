// SPDX-License-Identifier: GPL-2.0

//! `rust-slab on-modprobe`, which the files of `enable` run. `moving::enabling` explains them.

use super::arguments::HeapArguments;
use crate::moving::{
    kernel_log, loader,
    plan::{self, Plan},
    requester::Requester,
    system::System,
};
use anyhow::{anyhow, ensure, Result};
use clap::Args;
use std::{env, ffi::OsStr, os::unix::ffi::OsStrExt, path::Path, process::Command};

/// Lists the modules that the processes above us are handling. Soft dependencies may form a cycle,
/// and an `install` line usually runs modprobe again.
const HANDLING: &str = "RUST_SLAB_HANDLING";

/// Move a module that modprobe is about to load
#[derive(Args)]
pub(super) struct OnModprobe {
    /// The process that asked for the module
    #[arg(long, value_name = "PID", value_parser = clap::value_parser!(i32).range(1..))]
    requester: i32,
    #[command(flatten)]
    heap: HeapArguments,
    name: String,
}

/// Logs why a module that modprobe asked for was not moved.
pub(super) fn or_stay(name: &str, result: Result<()>) -> Result<()> {
    match result {
        // Two requests came at once, and the other has moved it.
        Err(error) if loader::is_overtaken(&error) => Ok(()),
        Err(error) => {
            let message = format!("{name} stays on SLUB: {error:#}");
            kernel_log::warn(&message);
            Err(anyhow!(message))
        }
        Ok(()) => Ok(()),
    }
}

/// Returns whether a process above us is handling `name`, and tells those below us that we are.
fn mark_handled(name: &str) -> bool {
    let names = env::var(HANDLING).unwrap_or_default();
    env::set_var(HANDLING, format!("{names} {name}"));
    names.split(' ').any(|other| other == name)
}

impl OnModprobe {
    pub(super) fn run(self, root: &Path) -> Result<()> {
        or_stay(&self.name, self.load(root))
    }

    fn load(&self, root: &Path) -> Result<()> {
        let (system, name) = (System::new(root)?, &self.name);
        system.check_may_load()?;
        if system.is_loaded(name)? {
            return Ok(());
        }
        let is_nested = mark_handled(name);
        let requester = Requester::new(self.requester)?;
        let located = system.locate(name.as_ref())?;
        let parameters = requester.parameters(&system, name, &located);
        if let Some(command) = system.install_command(name).filter(|_| !is_nested) {
            let parameters = parameters.unwrap_or(located.options);
            return self.yield_to(&system, &requester, &command, &parameters);
        }
        ensure!(
            !requester.has_flag("--first-time"),
            "modprobe --first-time would fail on finding it loaded"
        );

        let module = plan::open(&system, &located)?;
        let mut plan = Plan::new(&system)?;
        plan.add(&module, &self.heap.to_move()?, parameters?, !is_nested)?;
        loader::carry_out(&system, &plan.steps).map(drop)
    }

    /// Runs an `install` line that the administrator added after `enable`.
    ///
    /// modprobe ignores such a line for a module with soft dependencies, and `enable` gave it one.
    /// The line may be there to forbid the module, so modprobe must not go on to insert it.
    fn yield_to(
        &self,
        system: &System,
        requester: &Requester,
        command: &str,
        parameters: &[u8],
    ) -> Result<()> {
        let name = &self.name;
        let pieces: Vec<&[u8]> = command.split("$CMDLINE_OPTS").map(str::as_bytes).collect();
        let mut shell = Command::new("/bin/sh");
        shell
            .arg("-c")
            .arg(OsStr::from_bytes(&pieces.join(parameters)));
        shell.env("MODPROBE_MODULE", name).status()?;
        ensure!(
            !system.is_loaded(name)?,
            "its install line in modprobe.d has loaded it"
        );
        let fact = format!("modprobe.d says to run '{command}' instead of loading {name}");
        kernel_log::warn(&fact);
        crate::output::note(&fact);
        ensure!(
            requester.stop()?,
            "its install line counts only for modprobe until you run: rust-slab disable {name}"
        );
        Ok(())
    }
}
