// SPDX-License-Identifier: GPL-2.0

//! The process whose request for a module made libkmod run us: modprobe, udev or the like.

use super::system::{Located, System};
use crate::files::cannot_read;
use anyhow::{bail, Context, Result};
use rustix::process::{kill_process, Pid, Signal};
use std::{
    ffi::{OsStr, OsString},
    fs,
    os::unix::{ffi::OsStrExt, process::CommandExt},
    path::{Path, PathBuf},
    process::Command,
};

pub(crate) struct Requester {
    pid: i32,
    /// Its arguments, if it is modprobe.
    modprobe: Option<Vec<OsString>>,
}

/// Finds the options on a module's line in the output of `modprobe --show-depends`.
fn options_in(listing: &[u8], module: &Path) -> Option<Vec<u8>> {
    // /lib is a link on most systems, and modprobe may use either name.
    let module = module.canonicalize().ok()?;
    let is_module =
        |path: &[u8]| fs::canonicalize(OsStr::from_bytes(path)).is_ok_and(|it| it == module);
    let starts_step = |line: &[u8]| {
        let verbs = ["insmod /", "install ", "builtin ", "weakdep "];
        verbs.iter().any(|verb| line.starts_with(verb.as_bytes()))
    };
    let mut lines = listing.strip_suffix(b"\n")?.split(|&byte| byte == b'\n');
    let first = lines.find_map(|line| {
        let mut words = line
            .strip_prefix(b"insmod ")?
            .splitn(2, |&byte| byte == b' ');
        is_module(words.next()?).then(|| words.next().unwrap_or_default())
    });
    let mut parts = vec![first?];
    // An option from the command line may hold a newline.
    parts.extend(lines.take_while(|line| !starts_step(line)));
    Some(parts.join(&b'\n'))
}

impl Requester {
    pub(crate) fn new(pid: i32) -> Result<Self> {
        let path = PathBuf::from(format!("/proc/{pid}/cmdline"));
        let line = fs::read(&path).map_err(|error| cannot_read(&path, &error))?;
        let line = line.strip_suffix(b"\0").unwrap_or(&line);
        let mut words = line.split(|&byte| byte == 0).map(OsStr::from_bytes);
        let program = words.next().and_then(|word| Path::new(word).file_name());
        let is_modprobe = program.is_some_and(|name| name == "modprobe");
        let modprobe = is_modprobe.then(|| words.map(OsStr::to_owned).collect());
        Ok(Self { pid, modprobe })
    }

    /// Whether it is modprobe, and was given this flag.
    pub(crate) fn has_flag(&self, flag: &str) -> bool {
        self.modprobe.iter().flatten().any(|word| word == flag)
    }

    /// The very parameters with which it would insert the stock module `name`.
    pub(crate) fn parameters(&self, system: &System, name: &str, it: &Located) -> Result<Vec<u8>> {
        let Some(arguments) = &self.modprobe else {
            // Other programs add no options of their own, but they may have asked by an alias.
            if let Some(alias) = system.alias_with_options(name) {
                bail!("only modprobe can tell whether the options of its alias {alias} apply");
            }
            return Ok(it.options.clone());
        };
        // The same modprobe, asked the same thing, prints what it would do and does nothing.
        let mut again = Command::new(format!("/proc/{}/exe", self.pid));
        again.arg0("modprobe").arg("--show-depends").args(arguments);
        // The status is no guide: with --all, one unknown name fails it, and the rest are listed.
        let listing = again.output().context("cannot run modprobe")?.stdout;
        options_in(&listing, &it.path)
            .with_context(|| format!("modprobe is not loading {}", it.path.display()))
    }

    /// Keeps modprobe from going on to insert the module. Returns false for any other program.
    pub(crate) fn stop(&self) -> Result<bool> {
        match Pid::from_raw(self.pid).filter(|_| self.modprobe.is_some()) {
            Some(pid) => Ok(kill_process(pid, Signal::KILL).map(|()| true)?),
            None => Ok(false),
        }
    }
}
