// SPDX-License-Identifier: GPL-2.0

//! `/sys/module/rust_slab/attach`, which starts and stops counting, and says how complete it is.

use super::{Folder, Kernel};
use crate::{
    files::{cannot_write, reason},
    interrupt,
    moving::kernel_log::Recording,
};
use anyhow::{bail, ensure, Result};
use serde::Serialize;
use std::{
    fs::File,
    io::{ErrorKind, Write},
};

/// sysfs cuts off a write that is longer than the smallest page.
const LONGEST_WRITE: usize = 4096;

/// The figures of all that is attached. The fields are the JSON keys.
#[derive(Clone, Copy, Default, Serialize)]
pub(crate) struct Counting {
    /// In seconds since 1970, or 0 while nothing is attached.
    pub(crate) since: u64,
    pub(crate) everything: bool,
    pub(crate) missed_objects: u64,
    pub(crate) missed_bytes: u64,
    pub(crate) own_bytes: u64,
    pub(crate) growth_bytes: i64,
    pub(crate) unowned_bytes: i64,
}

fn check_present(kernel: &Kernel) -> Result<()> {
    ensure!(
        kernel.attach.is_dir(),
        "{} is missing; if rust_slab was upgraded, load it again or reboot",
        kernel.attach.display()
    );
    Ok(())
}

pub(crate) fn counting(kernel: &Kernel) -> Result<Counting> {
    check_present(kernel)?;
    let folder = Folder::new("folder", "attach", kernel.attach.clone());
    Ok(Counting {
        since: folder.number("since")?,
        everything: folder.number("everything")? != 0,
        missed_objects: folder.number("missed_objects")?,
        missed_bytes: folder.number("missed_bytes")?,
        own_bytes: folder.number("own_bytes")?,
        growth_bytes: folder.parsed("growth_bytes")?,
        unowned_bytes: folder.parsed("unowned_bytes")?,
    })
}

/// Writes `names`, or `*` if there are none, to one of the folder's files. `verb` is for the error.
pub(crate) fn order(kernel: &Kernel, file: &str, verb: &str, names: &[&str]) -> Result<()> {
    check_present(kernel)?;
    let text = match names {
        [] => "*\n".to_owned(),
        names => names.join(" ") + "\n",
    };
    ensure!(
        text.len() <= LONGEST_WRITE,
        "cannot {verb} so many modules at once; name fewer, or none for all"
    );
    let path = kernel.attach.join(file);
    let mut file = match File::options().write(true).truncate(true).open(&path) {
        Err(error) if error.kind() == ErrorKind::PermissionDenied => {
            bail!("only root may {verb}; try sudo")
        }
        other => other.map_err(|error| cannot_write(&path, &error))?,
    };
    let log = Recording::start();
    // `write_all` would begin a scan anew after the signal that has ended it.
    let Err(error) = file.write(text.as_bytes()) else {
        return Ok(());
    };
    interrupt::check()?;
    let mut lines = vec![format!("cannot {verb}: {}", reason(&error))];
    let explains = |line: &String| line.starts_with("rust_slab: attach");
    lines.extend(log.lines().into_iter().filter(explains));
    bail!("{}", lines.join("\n  "))
}
