// SPDX-License-Identifier: GPL-2.0

//! `rust-slab load`.

use super::{
    arguments::{HeapArguments, ModuleArguments},
    examples, on_modprobe,
};
use crate::{
    moving::{
        loader, parameters,
        plan::{self, Action, Dependencies, Plan, Step},
        system::System,
    },
    output::{self, progress, text::printable},
};
use anyhow::Result;
use clap::Args;
use std::path::Path;

/// Load a module, as modprobe would, with a heap of its own
///
/// This relinks a copy of the module and loads it; the installed file is only read. A NAME or alias
/// is loaded as by modprobe(8), with its dependencies, soft ones too, and its options from
/// modprobe.d(5). A FILE gets only the dependencies that it cannot do without. rust_slab is loaded
/// first if need be. The module is also attached, so that its figures have all of its memory.
///
/// A module is refused if it is loaded already, built in, for another kernel, damaged, not
/// GPL-compatible or not safe to move, or if an install line of modprobe.d replaces it. After a
/// refusal, a failed load or Ctrl-C, the same modules are loaded as before.
#[derive(Args)]
#[command(after_help = examples![
    "rust-slab load --with-dependencies ext4",
    "rust-slab load --debug FZP ./my_driver.ko queues=4",
    "rust-slab load --heap-only xfs     # for speed; its figures are partial",
])]
pub(super) struct Load {
    #[command(flatten)]
    heap: HeapArguments,
    /// Also move the dependencies that are not loaded yet, each to a heap of its own
    ///
    /// --limit and --fail-every do not apply to them. The other options do.
    #[arg(long)]
    with_dependencies: bool,
    /// Check and relink, and print what would be loaded as it is and what would be moved
    #[arg(long)]
    dry_run: bool,
    /// The files that `enable` wrote in release 0.1.0 give this, and all the module's options
    #[arg(long, hide = true)]
    from_modprobe: bool,
    #[command(flatten)]
    target: ModuleArguments,
}

fn describe(Step { name, action }: &Step) -> String {
    match action {
        Action::Move(moved) if moved.parameters.is_empty() => format!("move {name}"),
        Action::Move(moved) => {
            format!("move {name} {}", String::from_utf8_lossy(&moved.parameters))
        }
        _ => format!("load {name}"),
    }
}

impl Load {
    pub(super) fn run(self, root: &Path) -> Result<()> {
        if self.from_modprobe {
            let name = self.target.module.to_string_lossy();
            return on_modprobe::or_stay(&name, self.load(root));
        }
        self.load(root)
    }

    fn load(&self, root: &Path) -> Result<()> {
        let (system, how) = (System::new(root)?, self.heap.to_move()?);
        if !self.dry_run {
            system.check_may_load()?;
        }
        let located = system.locate(&self.target.module)?;
        let (module, configured) = match self.from_modprobe {
            true => (plan::open(&system, &located)?, Vec::new()),
            false => (plan::open_to_load(&system, &located)?, located.options),
        };
        let spinner = progress::spinner(format!("Loading {}", printable(&module.name)));
        let parameters = parameters::join(configured, &self.target.parameters);
        let mut plan = Plan::new(&system)?;
        if self.with_dependencies {
            plan.dependencies = Dependencies::Moved;
        }
        plan.add(&module, &how, parameters, located.by_name)?;
        if !self.dry_run {
            return loader::carry_out(&system, &plan.steps).map(drop);
        }
        drop(spinner);
        let mut lines = plan.steps.iter().map(describe);
        lines.try_for_each(|line| output::print(&printable(&line)))
    }
}
