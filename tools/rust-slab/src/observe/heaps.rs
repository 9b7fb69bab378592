// SPDX-License-Identifier: GPL-2.0

//! The heaps of moved modules, and their call sites.

use super::{unless_gone, Folder, Kernel};
use crate::{
    files::{cannot_write, names_in},
    interrupt::wait_until,
    policy::debug_options::Choice,
};
use anyhow::{bail, ensure, Context, Result};
use serde::Serialize;
use std::{cmp::Reverse, collections::BTreeMap, fs, io::ErrorKind, time::Duration};

/// How long the kernel may take to remove all the files of a heap.
const REMOVAL_TIME: Duration = Duration::from_secs(2);

/// One row of `modules`. The fields are its JSON keys, which its help defines.
#[derive(Default, Serialize)]
pub(crate) struct Heap {
    pub(crate) name: String,
    pub(crate) module: String,
    pub(crate) state: String,
    pub(crate) live_bytes: u64,
    pub(crate) live_objects: u64,
    pub(crate) waiting_bytes: u64,
    pub(crate) peak_bytes: u64,
    pub(crate) allocations: u64,
    pub(crate) failures: u64,
    pub(crate) injected: u64,
    pub(crate) errors: u64,
    pub(crate) limit_bytes: u64,
    pub(crate) fail_every: u64,
    pub(crate) debug: String,
    pub(crate) kmalloc: bool,
    pub(crate) hooks: bool,
    pub(crate) left_to_slub: u64,
}

impl Heap {
    pub(crate) fn is_loaded(&self) -> bool {
        self.state == "loaded"
    }

    /// `debug` is the text that was given, and that may be a word for off.
    pub(crate) fn has_checks(&self) -> bool {
        !self.debug.is_empty() && Choice::parse(self.debug.as_bytes()) != Ok(Choice::default())
    }
}

/// One row of `sites`. The fields are its JSON keys.
#[derive(Clone, Default, Serialize)]
pub(crate) struct Site {
    pub(crate) site: String,
    pub(crate) live_bytes: i64,
    pub(crate) live_objects: i64,
    pub(crate) allocations: u64,
    pub(crate) failures: u64,
}

/// Adds a line of the `sites` file to `sums`. Static functions can share a name.
fn add_site<'a>(sums: &mut BTreeMap<&'a str, Site>, line: &'a str) -> Option<()> {
    let words: Vec<&str> = line.splitn(5, ' ').collect();
    let [bytes, objects, allocations, failures, site] = words[..] else {
        return None;
    };
    let sum = sums.entry(site).or_default();
    site.clone_into(&mut sum.site);
    sum.live_bytes += bytes.parse::<i64>().ok()?;
    sum.live_objects += objects.parse::<i64>().ok()?;
    sum.allocations += allocations.parse::<u64>().ok()?;
    sum.failures += failures.parse::<u64>().ok()?;
    Some(())
}

/// The names of a module's heaps: NAME, and NAME#2 and so on while an older one exists.
pub(crate) fn of_module(kernel: &Kernel, module: &str) -> Result<Vec<String>> {
    let mut names = names_in(&kernel.heaps)?;
    names.retain(|name| name.split('#').next() == Some(module));
    Ok(names)
}

/// The heap of this name, or else the only heap of this module.
pub(crate) fn find(kernel: &Kernel, wanted: &str) -> Result<String> {
    let module = wanted.replace('-', "_");
    let names = names_in(&kernel.heaps)?;
    for name in [wanted, &module] {
        if names.iter().any(|other| other == name) {
            return Ok(name.to_owned());
        }
    }
    match &of_module(kernel, &module)?[..] {
        [only] => Ok(only.clone()),
        [] => bail!(
            "no heap '{wanted}'; 'rust-slab modules' lists them, \
             and 'rust-slab load' gives a module one"
        ),
        several => bail!(
            "{module} has several heaps; name one of: {}",
            several.join(" ")
        ),
    }
}

pub(crate) fn read(kernel: &Kernel, name: &str) -> Result<Heap> {
    let folder = Folder::new("heap", name, kernel.heaps.join(name));
    Ok(Heap {
        name: name.to_owned(),
        module: folder.text("module")?,
        state: folder.text("state")?,
        live_bytes: folder.number("live_bytes")?,
        live_objects: folder.number("live_objects")?,
        waiting_bytes: folder.number("waiting_bytes")?,
        peak_bytes: folder.number("peak_bytes")?,
        allocations: folder.number("allocations")?,
        failures: folder.number("failures")?,
        injected: folder.number("injected")?,
        errors: folder.number("errors")?,
        limit_bytes: folder.number("limit")?,
        fail_every: folder.number("fail_every")?,
        debug: folder.text("debug")?,
        kmalloc: folder.number("kmalloc")? != 0,
        hooks: folder.number("hooks")? != 0,
        left_to_slub: folder.number("left_to_slub")?,
    })
}

/// Returns `None` for a heap that has gone. One that stays, but lacks a file, is an error.
fn read_unless_gone(kernel: &Kernel, name: &str) -> Result<Option<Heap>> {
    let (folder, mut heap) = (kernel.heaps.join(name), None);
    let is_settled = wait_until(REMOVAL_TIME, || {
        heap = unless_gone(read(kernel, name))?;
        Ok(heap.is_some() || !folder.join("module").exists())
    })?;
    ensure!(
        is_settled,
        "{} lacks a file; if rust_slab was upgraded, load it again or reboot",
        folder.display()
    );
    Ok(heap)
}

/// All heaps that last until they have been read, the largest first.
pub(crate) fn read_all(kernel: &Kernel) -> Result<Vec<Heap>> {
    let mut heaps = Vec::new();
    for name in names_in(&kernel.heaps)? {
        heaps.extend(read_unless_gone(kernel, &name)?);
    }
    heaps.sort_by_key(|heap| Reverse(heap.live_bytes));
    Ok(heaps)
}

/// A heap's call sites, the largest first.
pub(crate) fn sites(kernel: &Kernel, name: &str) -> Result<Vec<Site>> {
    kernel.check_debugfs()?;
    let folder = Folder::new("heap", name, kernel.debugfs.join(format!("{name}:heap")));
    let text = folder.text("sites")?;
    let mut sums = BTreeMap::new();
    for line in text.lines() {
        add_site(&mut sums, line)
            .with_context(|| format!("sites has a line that this version cannot read: {line}"))?;
    }
    let mut sites: Vec<Site> = sums.into_values().collect();
    sites.sort_by_key(|site| Reverse((site.live_bytes, site.allocations)));
    Ok(sites)
}

/// Takes back the option `keep`, so that the heap ends once its module and its memory are gone.
pub(crate) fn stop_keeping(kernel: &Kernel, name: &str) -> Result<()> {
    let path = kernel.heaps.join(name).join("keep");
    match fs::write(&path, "0\n") {
        Err(error) if error.kind() != ErrorKind::NotFound => Err(cannot_write(&path, &error)),
        _ => Ok(()),
    }
}
