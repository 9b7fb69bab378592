// SPDX-License-Identifier: GPL-2.0

//! The heaps of moved modules, and their call sites.

use super::{Folder, Kernel};
use crate::{files::cannot_write, policy::debug_options::Choice};
use anyhow::{Context, Result};
use serde::Serialize;
use std::{collections::BTreeMap, fs, io::ErrorKind};

/// The figures that only an owner with a heap has. The fields are JSON keys of `modules`.
#[derive(Default, Serialize)]
pub(crate) struct Heap {
    pub(crate) waiting_bytes: u64,
    pub(crate) failures: u64,
    pub(crate) injected: u64,
    pub(crate) errors: u64,
    pub(crate) limit_bytes: u64,
    pub(crate) fail_every: u64,
    pub(crate) debug: String,
    pub(crate) kmalloc: bool,
    pub(crate) hooks: bool,
    pub(crate) left_to_slub: u64,
    pub(crate) guard_every: u64,
    pub(crate) guarded: u64,
    pub(crate) unguarded: u64,
    pub(crate) guard_overflows: u64,
}

impl Heap {
    pub(super) fn read(folder: &Folder<'_>) -> Result<Self> {
        Ok(Self {
            waiting_bytes: folder.number("waiting_bytes")?,
            failures: folder.number("failures")?,
            injected: folder.number("injected")?,
            errors: folder.number("errors")?,
            limit_bytes: folder.number("limit")?,
            fail_every: folder.number("fail_every")?,
            debug: folder.text("debug")?,
            kmalloc: folder.number("kmalloc")? != 0,
            hooks: folder.number("hooks")? != 0,
            left_to_slub: folder.number("left_to_slub")?,
            guard_every: folder.number("guard_every")?,
            guarded: folder.number("guarded")?,
            unguarded: folder.number("unguarded")?,
            guard_overflows: folder.number("guard_overflows")?,
        })
    }

    /// `debug` is the text that was given, and that may be a word for off.
    pub(crate) fn has_checks(&self) -> bool {
        !self.debug.is_empty() && Choice::parse(self.debug.as_bytes()) != Ok(Choice::default())
    }
}

/// What a heap has served one call site.
#[derive(Clone, Default)]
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

/// A heap's call sites.
pub(crate) fn sites(kernel: &Kernel, name: &str) -> Result<Vec<Site>> {
    kernel.check_debugfs()?;
    let folder = Folder::new("heap", name, kernel.debugfs.join(format!("{name}:heap")));
    let text = folder.text("sites")?;
    let mut sums = BTreeMap::new();
    for line in text.lines() {
        add_site(&mut sums, line)
            .with_context(|| format!("sites has a line that this version cannot read: {line}"))?;
    }
    Ok(sums.into_values().collect())
}

/// The sites at which a module with the option `kernel_calls` has called the kernel's allocators.
pub(crate) fn calls(kernel: &Kernel, name: &str) -> Result<Vec<Site>> {
    let folder = Folder::new("heap", name, kernel.debugfs.join(format!("{name}:heap")));
    let parse = |line: &str| {
        let [calls, failures, _function, site] = line.splitn(4, ' ').collect::<Vec<_>>()[..] else {
            return None;
        };
        Some(Site {
            site: site.to_owned(),
            allocations: calls.parse().ok()?,
            failures: failures.parse().ok()?,
            ..Site::default()
        })
    };
    let row = |line| {
        parse(line)
            .with_context(|| format!("calls has a line that this version cannot read: {line}"))
    };
    folder.text("calls")?.lines().skip(1).map(row).collect()
}

/// Takes back the option `keep`, so that the heap ends once its module and its memory are gone.
pub(crate) fn stop_keeping(kernel: &Kernel, name: &str) -> Result<()> {
    let path = kernel.heaps.join(name).join("keep");
    match fs::write(&path, "0\n") {
        Err(error) if error.kind() != ErrorKind::NotFound => Err(cannot_write(&path, &error)),
        _ => Ok(()),
    }
}
