// SPDX-License-Identifier: GPL-2.0

//! Reads rust_slab's files in sysfs, debugfs and `/proc`.

pub(crate) mod attach;
pub(crate) mod cache_map;
pub(crate) mod caches;
pub(crate) mod heaps;
pub(crate) mod owners;
pub(crate) mod sites;
pub(crate) mod slabinfo;
pub(crate) mod stacks;
pub(crate) mod usage;

use crate::files::{cannot_read, names_in};
use anyhow::{anyhow, bail, ensure, Result};
use std::{
    fmt, fs,
    path::{Path, PathBuf},
    str::FromStr,
};

/// Where the files of the loaded rust_slab are, in the running system or in a copy of them.
pub(crate) struct Kernel {
    pub(crate) root: PathBuf,
    pub(crate) sysfs: PathBuf,
    pub(crate) debugfs: PathBuf,
    pub(crate) heaps: PathBuf,
    pub(crate) owners: PathBuf,
    pub(crate) attach: PathBuf,
    pub(crate) stacks: PathBuf,
    pub(crate) slabinfo: PathBuf,
}

impl Kernel {
    pub(crate) fn new(root: &Path) -> Result<Self> {
        let sysfs = root.join("sys/kernel/rust_slab");
        ensure!(
            sysfs.is_dir(),
            "the module is not loaded (no {}); try: modprobe rust_slab",
            sysfs.display()
        );
        Ok(Self {
            root: root.to_owned(),
            sysfs,
            debugfs: root.join("sys/kernel/debug/rust_slab"),
            heaps: root.join("sys/module/rust_slab/heaps"),
            owners: root.join("sys/module/rust_slab/owners"),
            attach: root.join("sys/module/rust_slab/attach"),
            stacks: root.join("proc/rust_slab_stacks"),
            slabinfo: root.join("proc/rust_slabinfo"),
        })
    }

    /// Fails, saying why, unless our folder in debugfs can be seen.
    pub(crate) fn check_debugfs(&self) -> Result<()> {
        if self.debugfs.is_dir() {
            return Ok(());
        }
        // Listing the mount point fails for a user who merely may not look inside.
        match self.debugfs.parent().filter(|mount| mount.exists()) {
            Some(mount) if !names_in(mount)?.is_empty() => bail!(
                "{} is missing; was the kernel booted with debugfs=off?",
                self.debugfs.display()
            ),
            _ => bail!("debugfs is not mounted; try: mount -t debugfs none /sys/kernel/debug"),
        }
    }
}

/// The error for a cache or heap that went while it was being read.
#[derive(Debug)]
pub(crate) struct Gone(String);

impl fmt::Display for Gone {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.0)
    }
}

impl std::error::Error for Gone {}

/// Turns [`Gone`] into `None`.
fn unless_gone<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(error) if error.is::<Gone>() => Ok(None),
        other => other.map(Some),
    }
}

/// The folder of one cache or heap, which can go at any moment.
struct Folder<'a> {
    /// Such as "cache" or "heap".
    kind: &'static str,
    name: &'a str,
    path: PathBuf,
}

impl<'a> Folder<'a> {
    fn new(kind: &'static str, name: &'a str, path: PathBuf) -> Self {
        Self { kind, name, path }
    }

    /// A file's text, without the final newline.
    fn text(&self, file: &str) -> Result<String> {
        let path = self.path.join(file);
        let bytes = fs::read(&path).map_err(|error| match error.raw_os_error() {
            // sysfs gives ENODEV, and debugfs EIO, for an open file that was removed.
            Some(libc::ENOENT | libc::ENODEV | libc::EIO) => {
                let Self { kind, name, .. } = self;
                Gone(format!("{kind} '{name}' is gone: no {}", path.display())).into()
            }
            _ => cannot_read(&path, &error),
        })?;
        Ok(String::from_utf8_lossy(bytes.trim_ascii_end()).into_owned())
    }

    /// A plain number, or the total that heads a list by node or CPU.
    fn number(&self, file: &str) -> Result<u64> {
        self.parsed(file)
    }

    fn parsed<T: FromStr>(&self, file: &str) -> Result<T> {
        let text = self.text(file)?;
        let first = text.split_whitespace().next().unwrap_or_default();
        first
            .parse()
            .map_err(|_| anyhow!("{} holds no number", self.path.join(file).display()))
    }
}
