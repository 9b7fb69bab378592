// SPDX-License-Identifier: GPL-2.0

//! Which build of a module, or of the kernel, has run.
//!
//! The kernel shows a module's build ID only while it is loaded, and never the file that it came
//! from. So `load` and `attach` write both down in `/run`, for the leaks that outlive the module.

use crate::{
    files,
    observe::{owners, Kernel},
};
use std::{
    ffi::OsStr,
    fs,
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
};

/// It has a file for each owner, and the next owner of that name replaces it.
const RECORDS: &str = "run/rust-slab";

#[derive(Clone)]
pub(super) struct Build {
    /// In hexadecimal.
    pub(super) id: String,
    /// The file that `load` read it from.
    pub(super) path: Option<PathBuf>,
}

pub(super) fn hex(bytes: &[u8]) -> String {
    bytes
        .iter()
        .fold(String::new(), |text, byte| text + &format!("{byte:02x}"))
}

/// Finds the build ID among ELF notes of this machine's byte order.
pub(crate) fn id_in(mut notes: &[u8]) -> Option<String> {
    loop {
        let word = |at: usize| Some(u32::from_ne_bytes(*notes.get(at..)?.first_chunk()?));
        let (name_bytes, bytes, kind) = (word(0)? as usize, word(4)? as usize, word(8)?);
        let start = 12 + name_bytes.next_multiple_of(4);
        if notes.get(12..start)? == b"GNU\0" && kind == object::elf::NT_GNU_BUILD_ID {
            return notes
                .get(start..start + bytes)
                .filter(|id| !id.is_empty())
                .map(hex);
        }
        notes = notes.get(start + bytes.next_multiple_of(4)..)?;
    }
}

fn loaded_id(root: &Path, module: &str) -> Option<String> {
    let notes = root.join("sys/module").join(module).join("notes");
    id_in(&fs::read(notes.join(".note.gnu.build-id")).ok()?)
}

pub(super) fn of_kernel(root: &Path) -> Option<Build> {
    let id = id_in(&fs::read(root.join("sys/kernel/notes")).ok()?)?;
    Some(Build { id, path: None })
}

pub(super) fn of_loaded(root: &Path, module: &str) -> Option<Build> {
    let id = loaded_id(root, module)?;
    let kernel = Kernel::new(root).ok()?;
    let names = owners::of_module(&kernel, module).unwrap_or_default();
    let records = names.iter().filter_map(|name| remembered(&kernel, name));
    let path = records.filter(|it| it.id == id).find_map(|it| it.path);
    Some(Build { id, path })
}

fn serial_number(kernel: &Kernel, owner: &str) -> Option<String> {
    owners::serial_number(kernel, owner).map(|number| number.to_string())
}

/// What [`remember`] wrote for this very owner.
pub(super) fn remembered(kernel: &Kernel, owner: &str) -> Option<Build> {
    let record = fs::read(kernel.root.join(RECORDS).join(owner)).ok()?;
    let mut fields = record.splitn(3, |&byte| byte == b' ');
    let (number, id, path) = (fields.next()?, fields.next()?, fields.next()?);
    let is_sound = !id.is_empty() && id.iter().all(u8::is_ascii_hexdigit);
    (is_sound && number == serial_number(kernel, owner)?.as_bytes()).then(|| Build {
        id: String::from_utf8_lossy(id).into_owned(),
        path: (!path.is_empty()).then(|| OsStr::from_bytes(path).into()),
    })
}

/// Writes down the build of an owner whose module is loaded, unless that has been done.
///
/// A failure only costs lines later, and `sites` then says so.
pub(crate) fn remember(kernel: &Kernel, owner: &owners::Owner, path: Option<&Path>) {
    let write = || {
        let number = serial_number(kernel, &owner.name)?;
        let id = loaded_id(&kernel.root, &owner.module)?;
        let path = path
            .and_then(|it| it.canonicalize().ok())
            .unwrap_or_default();
        let record = [
            number.as_bytes(),
            id.as_bytes(),
            path.as_os_str().as_bytes(),
        ]
        .join(&b' ');
        let folder = kernel.root.join(RECORDS);
        fs::create_dir_all(&folder).ok()?;
        files::replace(&folder.join(&owner.name), &record).ok()
    };
    if owner.is_loaded() && remembered(kernel, &owner.name).is_none() {
        write();
    }
}

/// As [`remember`], for a module that has just been loaded from `path`.
pub(crate) fn remember_load(root: &Path, module: &str, path: &Path) {
    if let Ok(kernel) = Kernel::new(root) {
        for owner in owners::read_named(&kernel, &[module.to_owned()]).unwrap_or_default() {
            remember(&kernel, &owner, Some(path));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_id_is_found_among_other_notes_unless_it_is_cut_short() {
        let header = |words: [u32; 3]| words.map(u32::to_ne_bytes).concat();
        let (other, own) = (header([6, 1, 3]), header([4, 2, 3]));
        let notes = [&other[..], b"Linux\0\0\0x\0\0\0", &own, b"GNU\0\x0a\xff"].concat();
        assert_eq!(id_in(&notes).as_deref(), Some("0aff"));
        for length in 0..notes.len() {
            assert_eq!(id_in(&notes[..length]), None);
        }
    }
}
