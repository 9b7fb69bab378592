// SPDX-License-Identifier: GPL-2.0

//! The owners of memory: moved modules, attached modules, and the kernel's built-in code.

use super::{heaps::Heap, stacks::HEAP, unless_gone, Folder, Kernel};
use crate::{files::names_in, interrupt::wait_until, moving::module_name};
use anyhow::{bail, ensure, Result};
use serde::Serialize;
use std::{
    cmp::Reverse,
    collections::{BTreeMap, HashMap},
    os::unix::fs::MetadataExt,
    path::PathBuf,
    time::Duration,
};

/// The owner that stands for the kernel's built-in code.
pub(crate) const KERNEL: &str = "kernel";

#[rustfmt::skip]
pub(crate) const KINDS: [&str; 9] =
    [HEAP, "slab", "pages", "vmalloc", "percpu", "dma", "devm", "skb", "page_pool"];

/// How long the kernel may take to remove all the files of an owner.
const REMOVAL_TIME: Duration = Duration::from_secs(2);

/// One row of `modules`. The fields are its JSON keys, which its help defines.
#[derive(Default, Serialize)]
pub(crate) struct Owner {
    pub(crate) name: String,
    pub(crate) module: String,
    pub(crate) state: String,
    pub(crate) live_bytes: u64,
    pub(crate) live_objects: u64,
    pub(crate) peak_bytes: u64,
    pub(crate) allocations: u64,
    pub(crate) asked_bytes: u64,
    pub(crate) core_bytes: u64,
    /// When it was attached, in seconds since 1970.
    pub(crate) since: u64,
    /// Whether it is not attached, so that the figures are only those of its heap.
    pub(crate) partial: bool,
    pub(crate) has_heap: bool,
    /// All zero for an owner that has none.
    #[serde(flatten)]
    pub(crate) heap: Heap,
    pub(crate) kinds: BTreeMap<&'static str, u64>,
}

impl Owner {
    pub(crate) fn is_loaded(&self) -> bool {
        self.state == "loaded"
    }

    pub(crate) fn bytes_of(&self, kind: &str) -> u64 {
        self.kinds.get(kind).copied().unwrap_or(0)
    }
}

/// The folder of the heap or other owner with this name, and whether it is a heap.
pub(crate) fn folder_of(kernel: &Kernel, name: &str) -> (PathBuf, bool) {
    match kernel.owners.join(name) {
        path if path.exists() => (path, false),
        _ => (kernel.heaps.join(name), true),
    }
}

/// sysfs never gives a folder's number to another, so this tells an owner from a later namesake.
pub(crate) fn serial_number(kernel: &Kernel, name: &str) -> Option<u64> {
    Some(folder_of(kernel, name).0.metadata().ok()?.ino())
}

fn names(kernel: &Kernel) -> Result<Vec<String>> {
    let mut names = names_in(&kernel.heaps)?;
    // An older rust_slab lacks this folder. Reading one of its heaps then says what to do.
    if kernel.owners.exists() {
        names.extend(names_in(&kernel.owners)?);
    }
    names.sort();
    Ok(names)
}

/// The names of a module's owners: NAME, and NAME#2 and so on while an older one exists.
pub(crate) fn of_module(kernel: &Kernel, module: &str) -> Result<Vec<String>> {
    let mut names = names(kernel)?;
    names.retain(|name| name.split('#').next() == Some(module));
    Ok(names)
}

/// The owner of this name, or all owners of this module. There is at least one.
fn find_all(kernel: &Kernel, wanted: &str) -> Result<Vec<String>> {
    let wanted_name = module_name(wanted);
    let mut names = names(kernel)?;
    names.retain(|name| *name == wanted_name || name.split('#').next() == Some(&wanted_name));
    ensure!(
        !names.is_empty(),
        "'{wanted}' is neither attached nor moved; 'rust-slab modules' lists what is, \
         and 'rust-slab attach' starts counting"
    );
    Ok(names)
}

/// The owner of this name, or else the only owner of this module.
pub(crate) fn find(kernel: &Kernel, wanted: &str) -> Result<String> {
    let (name, names) = (module_name(wanted), find_all(kernel, wanted)?);
    match &names[..] {
        [only] => Ok(only.clone()),
        _ if names.contains(&name) => Ok(name),
        _ => bail!("{name} has several heaps; name one of: {}", names.join(" ")),
    }
}

/// The owners that `wanted` names. A module's name stands for those of all its loads.
pub(crate) fn read_named(kernel: &Kernel, wanted: &[String]) -> Result<Vec<Owner>> {
    let mut names = Vec::new();
    for name in wanted {
        names.extend(find_all(kernel, name)?);
    }
    names.sort();
    names.dedup();
    names.iter().map(|name| read(kernel, name)).collect()
}

pub(crate) fn read(kernel: &Kernel, name: &str) -> Result<Owner> {
    let (path, has_heap) = folder_of(kernel, name);
    let folder = Folder::new("module", name, path);
    let (live_bytes, since) = (folder.number("live_bytes")?, folder.number("since")?);
    // Most of the hundreds of owners hold nothing, and then their parts need not be read.
    let part = |kind: &str| match live_bytes == 0 || (kind == HEAP && !has_heap) {
        true => Ok(0),
        false => folder.number(&format!("{kind}_bytes")),
    };
    let kinds = KINDS.iter().map(|&kind| Ok((kind, part(kind)?)));
    let core_bytes = part("core")?.min(live_bytes);
    Ok(Owner {
        name: name.to_owned(),
        module: folder.text("module")?,
        state: folder.text("state")?,
        live_bytes,
        live_objects: folder.number("live_objects")?,
        peak_bytes: folder.number("peak_bytes")?,
        allocations: folder.number("allocations")?,
        asked_bytes: live_bytes - core_bytes,
        core_bytes,
        since,
        partial: since == 0,
        has_heap,
        heap: match has_heap {
            true => Heap::read(&folder)?,
            false => Heap::default(),
        },
        kinds: kinds.collect::<Result<_>>()?,
    })
}

/// Fails if `owner` has been detached since it was read. Its stacks are gone then, which must not
/// pass for memory that was freed.
pub(crate) fn check_still_counted(kernel: &Kernel, owner: &Owner) -> Result<()> {
    let now = unless_gone(read(kernel, &owner.name))?;
    ensure!(
        owner.partial || now.is_some_and(|now| now.since == owner.since),
        "{} was detached or unloaded meanwhile",
        owner.name
    );
    Ok(())
}

/// Returns `None` for an owner that has gone. One that stays, but lacks a file, is an error.
fn read_unless_gone(kernel: &Kernel, name: &str) -> Result<Option<Owner>> {
    let (folder, mut owner) = (|| folder_of(kernel, name).0, None);
    let is_settled = wait_until(REMOVAL_TIME, || {
        owner = unless_gone(read(kernel, name))?;
        Ok(owner.is_some() || !folder().join("module").exists())
    })?;
    ensure!(
        is_settled,
        "{} lacks a file; if rust_slab was upgraded, load it again or reboot",
        folder().display()
    );
    Ok(owner)
}

/// All owners that last until they have been read, the largest first.
pub(crate) fn read_all(kernel: &Kernel) -> Result<Vec<Owner>> {
    let mut owners = Vec::new();
    for name in names(kernel)? {
        owners.extend(read_unless_gone(kernel, &name)?);
    }
    owners.sort_by_key(|owner| Reverse(owner.live_bytes));
    Ok(owners)
}

/// Only the live bytes of each owner, which is much quicker than [`read_all`].
pub(crate) fn live_bytes(kernel: &Kernel) -> Result<HashMap<String, u64>> {
    let mut all = HashMap::new();
    for name in names(kernel)? {
        let folder = Folder::new("module", &name, folder_of(kernel, &name).0);
        if let Some(bytes) = unless_gone(folder.number("live_bytes"))? {
            all.insert(name, bytes);
        }
    }
    Ok(all)
}
