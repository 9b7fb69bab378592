// SPDX-License-Identifier: GPL-2.0

//! `rust-slab relink`.

use super::{arguments::HeapArguments, examples};
use crate::{
    files::{self, cannot_write},
    interrupt,
    moving::{
        compress,
        module_file::ModuleFile,
        relink::relink,
        signing::{self, Key},
        system::System,
    },
    output::{self, progress, text::printable},
};
use anyhow::{ensure, Result};
use clap::{Args, ValueHint};
use std::{
    ffi::OsString,
    fs,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

/// Write a copy of a module that runs on rust_slab
///
/// insmod(8) can load the copy later, once rust_slab is loaded. The options are stored in it. The
/// module may be for any kernel and any 64-bit architecture.
///
/// Without --key, DKMS's key signs the copy only if the running kernel wants signatures and
/// confirms that it would load the original. Asking it needs root, and the module's dependencies
/// loaded.
#[derive(Args)]
#[command(after_help = examples![
    "rust-slab relink xfs -o xfs.ko",
    "rust-slab relink --debug Z ./my_driver.ko -o checked.ko.xz",
])]
pub(super) struct Relink {
    #[command(flatten)]
    heap: HeapArguments,
    /// A module's name or alias, or its file
    #[arg(value_name = "NAME|FILE", value_hint = ValueHint::FilePath)]
    module: OsString,
    /// The file to write, which is compressed if its name ends in .xz, .gz or .zst
    #[arg(short, long, value_name = "OUT")]
    output: PathBuf,
}

fn is_same_file(first: &Path, second: &Path) -> bool {
    let identity = |path| fs::metadata(path).map(|it| (it.dev(), it.ino())).ok();
    identity(first).is_some_and(|first| Some(first) == identity(second))
}

/// DKMS's key, if the kernel trusts the original. The error says why the copy gets no signature.
fn unasked_key(system: &System, module: &ModuleFile) -> Result<Key> {
    let key = signing::dkms_key(system, &module.release)?;
    let loaded = system.loaded()?;
    ensure!(
        system.check_may_load().is_ok() && module.depends().iter().all(|it| loaded.contains(it)),
        "it cannot be asked now whether it trusts the original; give --key and --cert"
    );
    signing::check_trusted(module)?;
    Ok(key)
}

impl Relink {
    pub(super) fn run(self, root: &Path) -> Result<()> {
        let (system, how, output) = (System::new(root)?, self.heap.to_move()?, &self.output);
        let module = ModuleFile::read(&system.locate(&self.module)?.path)?;
        ensure!(
            !is_same_file(output, &module.path),
            "{} is the module itself; write the copy elsewhere",
            output.display()
        );
        let mut copy = relink(&system, &module, &how)?;
        let mut key = how.key;
        if key.is_none() && signing::is_enforced(&system)? {
            match unasked_key(&system, &module) {
                Ok(found) => key = Some(found),
                Err(why) => {
                    output::note(&format!("this kernel will want the copy signed: {why:#}"))
                }
            }
        }
        if let Some(key) = key {
            copy = signing::sign(&system, &module.release, &copy, &key)?;
        }

        let spinner = progress::spinner(format!("Packing {}", printable(&module.name)));
        let packed = compress(&copy, output)?;
        drop(spinner);
        // A signal must not leave the draft behind.
        interrupt::defer()?;
        files::replace(output, &packed).map_err(|error| cannot_write(output, &error))
    }
}
