// SPDX-License-Identifier: GPL-2.0

//! `rust-slab enable`, `disable` and `refresh`.

use super::{arguments::HeapArguments, examples};
use crate::{
    interrupt,
    moving::{
        enabling, initramfs, module_name,
        plan::{self, Step},
        system::{names_a_file, System},
    },
    output::{self, text::printable},
};
use anyhow::{ensure, Error, Result};
use clap::Args;
use std::path::Path;

#[derive(Args)]
struct InitramfsArguments {
    /// Leave the initramfs as it is, until something else rebuilds it
    #[arg(long)]
    no_initramfs: bool,
}

impl InitramfsArguments {
    fn rebuild(&self, system: &System) -> Result<()> {
        match self.no_initramfs {
            true => Ok(()),
            false => initramfs::rebuild(system),
        }
    }
}

/// Make modprobe move a module whenever it loads it
///
/// This writes /etc/modprobe.d/00-rust-slab-NAME.conf and rebuilds the initramfs. From then on the
/// module is moved whenever modprobe(8), udev or the kernel asks for it, also at boot and under
/// later kernels. If that fails, the stock module is loaded, and the kernel's log says why. A
/// module that is loaded now is not touched.
#[derive(Args)]
#[command(after_help = examples![
    "rust-slab enable ext4",
    "rust-slab enable --debug Z --no-initramfs nf_conntrack",
])]
pub(super) struct Enable {
    #[command(flatten)]
    heap: HeapArguments,
    #[command(flatten)]
    initramfs: InitramfsArguments,
    /// An installed module's name or alias
    name: String,
}

impl Enable {
    pub(super) fn run(self, root: &Path) -> Result<()> {
        let (system, how) = (System::new(root)?, self.heap.to_move()?);
        ensure!(
            !names_a_file(self.name.as_ref()),
            "modprobe goes by names: install the file, and enable the module's name"
        );
        let module = plan::open(&system, &system.locate(self.name.as_ref())?)?;
        // A trial, so that a refusal comes now and not at the next boot.
        Step::moving(&system, &module, &how, Vec::new())?;

        interrupt::defer()?;
        let name = &module.name;
        let path = enabling::enable(&system, name, &self.heap.to_words())?;
        self.initramfs.rebuild(&system)?;
        let when = match system.is_loaded(name)? {
            true => "from its next load on",
            false => "from now on",
        };
        let message = format!("modprobe moves {name} {when}; see {}", path.display());
        output::print(&printable(&message))
    }
}

/// Undo enable
///
/// This removes the module's file from /etc/modprobe.d and rebuilds the initramfs. A module that is
/// loaded now is not touched.
#[derive(Args)]
#[command(after_help = examples!["rust-slab disable ext4", "rust-slab disable --all"])]
pub(super) struct Disable {
    #[command(flatten)]
    initramfs: InitramfsArguments,
    /// Disable every module that is enabled
    #[arg(long, conflicts_with = "name")]
    all: bool,
    /// The module's name
    #[arg(required_unless_present = "all")]
    name: Option<String>,
}

impl Disable {
    pub(super) fn run(self, root: &Path) -> Result<()> {
        let system = System::new(root)?;
        let names = match &self.name {
            Some(name) => [module_name(name)].into(),
            None => enabling::enabled(&system)?,
        };
        for name in &names {
            enabling::disable(&system, name)?;
        }
        if !names.is_empty() {
            self.initramfs.rebuild(&system)?;
        }
        Ok(())
    }
}

/// Bring what enable wrote up to date, after an upgrade of rust_slab
///
/// This rewrites the files of an earlier release in today's form, and rebuilds the initramfs, which
/// has copies of this command and of rust_slab.ko. It does nothing if no module is enabled. The
/// Debian package and "make install" run it.
#[derive(Args)]
#[command(after_help = examples!["rust-slab refresh"])]
pub(super) struct Refresh {
    #[command(flatten)]
    initramfs: InitramfsArguments,
}

impl Refresh {
    pub(super) fn run(self, root: &Path) -> Result<()> {
        let system = System::new(root)?;
        let names = enabling::enabled(&system)?;
        interrupt::defer()?;
        // One file that cannot be rewritten must not keep the others in their unsafe form.
        let upgrade = |name: &String| enabling::upgrade(&system, name).err();
        let errors: Vec<Error> = names.iter().filter_map(upgrade).collect();
        for error in &errors {
            output::note(&format!("{error:#}"));
        }
        if !names.is_empty() {
            self.initramfs.rebuild(&system)?;
        }
        ensure!(errors.is_empty(), "some files keep their old form");
        Ok(())
    }
}
