// SPDX-License-Identifier: GPL-2.0

//! `rust-slab attach` and `detach`.

use super::examples;
use crate::{
    moving::{loader, module_name, plan::Plan, system::System, RUST_SLAB},
    observe::{
        attach,
        owners::{self, KERNEL},
        Kernel,
    },
    output::progress,
    symbols::builds,
};
use anyhow::{bail, ensure, Result};
use clap::Args;
use std::path::Path;

/// Start counting the memory of modules that are loaded and in use
///
/// The modules stay as they are, and may have any licence. The kernel's own allocators go on serving
/// them, and rust_slab watches: slab objects, pages, vmalloc, per-CPU and DMA memory, devm, socket
/// buffers and page pools. Only what is allocated from now on is counted. rust_slab is loaded first
/// if need be.
///
/// While anything is attached, every allocation in the kernel takes a little longer.
#[derive(Args)]
#[command(after_help = examples![
    "rust-slab attach                     # everything, later modules too",
    "rust-slab attach nf_tables kernel",
    "rust-slab attach --debug U my_driver",
])]
pub(super) struct Attach {
    /// With U, keep whole stacks, and not only four callers of each site
    #[arg(long, value_name = "U", value_parser = whole_stacks)]
    debug: Option<()>,
    /// A loaded module, or "kernel" for the built-in code; without any, everything
    #[arg(value_name = "NAME")]
    names: Vec<String>,
}

/// Stop counting, and forget what was counted
///
/// A moved module keeps its heap, whose figures are partial from then on. After the last detach,
/// allocations cost what they did before, and the records' memory is given back.
#[derive(Args)]
#[command(after_help = examples!["rust-slab detach", "rust-slab detach nf_tables"])]
pub(super) struct Detach {
    /// A module, as "rust-slab modules" gives it; without any, everything
    #[arg(value_name = "NAME")]
    names: Vec<String>,
}

fn whole_stacks(letters: &str) -> Result<()> {
    ensure!(
        letters.trim().eq_ignore_ascii_case("U"),
        "only U works on a module in use; the other checks need 'rust-slab load'"
    );
    Ok(())
}

fn check_attachable(system: &System, given: &str) -> Result<()> {
    let name = module_name(given);
    ensure!(name != RUST_SLAB, "rust_slab cannot count its own memory");
    if name == KERNEL || system.is_loaded(&name)? {
        return Ok(());
    }
    ensure!(
        !system.is_built_in(&name)?,
        "{name} is built into the kernel, whose code is counted as a whole: rust-slab attach kernel"
    );
    bail!(
        "no module '{given}' is loaded; lsmod lists them, \
         and 'rust-slab attach' without a name also covers later ones"
    )
}

impl Attach {
    fn start(&self, root: &Path) -> Result<()> {
        let kernel = Kernel::new(root)?;
        let names: Vec<String> = self.names.iter().map(|name| module_name(name)).collect();
        let words: Vec<&str> = names.iter().map(String::as_str).collect();
        let file = self.debug.map_or("start", |()| "start_whole");
        attach::order(&kernel, file, "attach", &words)?;
        for owner in owners::read_all(&kernel).unwrap_or_default() {
            builds::remember(&kernel, &owner, None);
        }
        Ok(())
    }

    pub(super) fn run(self, root: &Path) -> Result<()> {
        let system = System::new(root)?;
        for name in &self.names {
            check_attachable(&system, name)?;
        }
        let _spinner = progress::spinner("Attaching".to_owned());
        if Kernel::new(root).is_ok() {
            return self.start(root);
        }
        system.check_may_load()?;
        let mut plan = Plan::new(&system)?;
        plan.add_rust_slab()?;
        let loaded = loader::carry_out(&system, &plan.steps)?;
        self.start(root)
            .or_else(|error| loaded.undo().and(Err(error)))
    }
}

impl Detach {
    pub(super) fn run(self, root: &Path) -> Result<()> {
        let kernel = Kernel::new(root)?;
        let owners = owners::read_named(&kernel, &self.names)?;
        let attached = owners.iter().filter(|owner| !owner.partial);
        let names: Vec<&str> = attached.map(|owner| &*owner.name).collect();
        // Without a name, the kernel would detach everything.
        if let (Some(owner), []) = (owners.first(), &names[..]) {
            bail!("{} is not attached", owner.name);
        }
        let _spinner = progress::spinner("Detaching".to_owned());
        attach::order(&kernel, "stop", "detach", &names)
    }
}
