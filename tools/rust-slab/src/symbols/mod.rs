// SPDX-License-Identifier: GPL-2.0

//! Turns the kernel's names of return addresses into files and lines.
//!
//! `builds` tells which build of a module a frame is from, `search` lists the files that may have
//! its debugging information, and `debug_file` reads one. A file of another build is never used.

pub(crate) mod builds;
mod debug_file;
mod frame;
mod search;

pub(crate) use frame::Frame;

use crate::{
    moving::{module_file::ModuleFile, system::System},
    observe::{owners::Owner, Kernel},
    output,
};
use anyhow::Result;
use builds::Build;
use debug_file::DebugFile;
use serde::{Deserialize, Serialize};
use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    path::{Path, PathBuf},
};

/// One line of source. The fields are its JSON keys.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Place {
    pub(crate) function: String,
    pub(crate) file: String,
    pub(crate) line: u32,
}

/// The lines of one call, from the innermost inlined function outwards. It is empty if unknown.
pub(crate) type Source = Vec<Place>;

/// What the address in a frame is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Address {
    /// That to which a call returns.
    Return,
    /// That of the instruction itself, as after a fault.
    Instruction,
}

/// Leaves out the inline functions of the kernel's headers, such as `kmalloc`, that a call is in.
pub(crate) fn without_headers(source: &[Place]) -> &[Place] {
    let is_header = |it: &&Place| it.file.starts_with("include/") || it.file.contains("/include/");
    let headers = source.iter().take_while(is_header).count();
    &source[headers.min(source.len().saturating_sub(1))..]
}

/// Looks frames up, and opens each module's file when it is first needed.
pub(crate) struct Symbols {
    system: System,
    /// The files and folders that the user gave.
    given: Vec<PathBuf>,
    /// The key is the module, or `None` for the kernel, and the owner if it is of an earlier load.
    files: HashMap<(Option<String>, Option<String>), Option<DebugFile>>,
    /// The builds of modules that need not be loaded when their frames are looked up.
    expected: HashMap<String, Build>,
    /// The modules for which no file was found.
    lacking: BTreeSet<String>,
    /// Why each file did not serve one of them. A file that the user gave may serve another.
    refused: BTreeMap<PathBuf, String>,
    used: BTreeSet<PathBuf>,
    complaints: BTreeSet<String>,
}

impl Symbols {
    pub(crate) fn new(root: &Path, given: &[PathBuf]) -> Result<Self> {
        for path in given {
            path.metadata()
                .map_err(|error| crate::files::cannot_read(path, &error))?;
        }
        Ok(Self {
            system: System::new(root)?,
            given: given.to_vec(),
            files: HashMap::new(),
            expected: HashMap::new(),
            lacking: BTreeSet::new(),
            refused: BTreeMap::new(),
            used: BTreeSet::new(),
            complaints: BTreeSet::new(),
        })
    }

    /// Takes note that the frames of a module of this name will be of this very file.
    pub(crate) fn expect(&mut self, module: &ModuleFile) {
        if let Some(id) = builds::id_in(module.build_note()) {
            let path = Some(module.path.clone());
            self.expected
                .insert(module.name.clone(), Build { id, path });
        }
    }

    /// The lines of a frame of the kernel, of a loaded module, or of one that is expected.
    pub(crate) fn source_at(&mut self, frame: &str, address: Address) -> Source {
        self.look_up(&Frame::parse(frame), None, address)
    }

    /// The lines of the call that returns to `frame`, which is on a stack of `owner`.
    pub(crate) fn source(&mut self, owner: &Owner, frame: &str) -> Source {
        let frame = Frame::parse(frame);
        let is_earlier_load = !owner.is_loaded() && frame.module == Some(&owner.module);
        let earlier_load = is_earlier_load.then(|| owner.name.clone());
        self.look_up(&frame, earlier_load, Address::Return)
    }

    fn look_up(
        &mut self,
        frame: &Frame<'_>,
        earlier_load: Option<String>,
        address: Address,
    ) -> Source {
        let Some(position) = frame.position else {
            return Source::new();
        };
        let key = (frame.module.map(str::to_owned), earlier_load);
        if !self.files.contains_key(&key) {
            let file = self.open(frame.module, key.1.as_deref());
            self.files.insert(key.clone(), file);
        }
        let file = self.files.get(&key).and_then(Option::as_ref);
        file.map_or_else(Source::new, |it| {
            it.source(frame.function, position, address)
        })
    }

    fn open(&mut self, module: Option<&str>, earlier_load: Option<&str>) -> Option<DebugFile> {
        let root = &self.system.root;
        let build = match (module, earlier_load) {
            (_, Some(owner)) => Kernel::new(root)
                .ok()
                .and_then(|kernel| builds::remembered(&kernel, owner)),
            (Some(module), None) => {
                let expected = self.expected.get(module).cloned();
                expected.or_else(|| builds::of_loaded(root, module))
            }
            (None, None) => builds::of_kernel(root),
        };
        let name = module.unwrap_or("the kernel");
        let Some(build) = build else {
            self.complaints.insert(format!(
                "no lines for {name}: its build ID is unknown, so no file can be checked against it"
            ));
            return None;
        };
        let file = self.first_match(module, &build);
        if file.is_none() {
            self.lacking.insert(name.to_owned());
        }
        file
    }

    fn first_match(&mut self, module: Option<&str>, build: &Build) -> Option<DebugFile> {
        let mut refused = Vec::new();
        let mut open = |path: PathBuf| {
            DebugFile::open(&path, &build.id).unwrap_or_else(|error| {
                refused.push((path, format!("{error:#}")));
                None
            })
        };
        let local = search::on_this_machine(&self.system, &self.given, module, build);
        let mut local = local.into_iter();
        let found = local.find_map(|path| Some((open(path.clone())?, path)));
        let found = found.or_else(|| match search::from_debuginfod(build) {
            Ok(path) => path.and_then(|path| Some((open(path.clone())?, path))),
            Err(error) => {
                self.complaints.insert(format!("{error:#}"));
                None
            }
        });
        match found {
            Some((file, path)) => {
                self.used.insert(path);
                Some(file)
            }
            None => {
                self.refused.extend(refused);
                None
            }
        }
    }

    /// Says, once for all the frames so far, what had no lines and how to get them.
    pub(crate) fn say_what_is_missing(&self) {
        let unused = self.refused.iter().filter(|it| !self.used.contains(it.0));
        for complaint in unused.map(|it| it.1).chain(&self.complaints) {
            output::note(complaint);
        }
        if self.lacking.is_empty() {
            return;
        }
        let names: Vec<&str> = self.lacking.iter().map(String::as_str).collect();
        let names = match &names[..] {
            [first, second, third, more @ ..] if more.len() > 1 => {
                format!("{first}, {second}, {third} and {} more", more.len())
            }
            names => names.join(", "),
        };
        output::note(&format!(
            "no debugging information for {names}; for files and lines, install \
             linux-image-{}-dbg, set $DEBUGINFOD_URLS, or give --symbols FILE",
            self.system.release
        ));
    }
}
