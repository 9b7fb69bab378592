// SPDX-License-Identifier: GPL-2.0

//! Reading and writing files, with errors that name the file and the cause.

use anyhow::{anyhow, Error, Result};
use rustix::fs::{memfd_create, MemfdFlags};
use std::{
    fs::{self, File, Permissions},
    io::{self, ErrorKind, Write},
    os::{fd::AsRawFd, unix::fs::PermissionsExt},
    path::{Path, PathBuf},
};

/// The C library's words for an error, without the number that Rust adds.
pub(crate) fn reason(error: &io::Error) -> String {
    let text = error.to_string();
    text.split(" (os error").next().unwrap_or(&text).to_owned()
}

pub(crate) fn cannot_read(path: &Path, error: &io::Error) -> Error {
    match error.kind() {
        ErrorKind::PermissionDenied => {
            anyhow!("{}: only root may read this; try sudo", path.display())
        }
        _ => anyhow!("{}: {}", path.display(), reason(error)),
    }
}

pub(crate) fn cannot_write(path: &Path, error: &io::Error) -> Error {
    anyhow!("cannot write {}: {}", path.display(), reason(error))
}

/// A file's text, or nothing if there is no such file.
pub(crate) fn read_if_present(path: &Path) -> Result<String> {
    match fs::read(path) {
        Ok(bytes) => Ok(String::from_utf8_lossy(&bytes).into_owned()),
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
            Ok(String::new())
        }
        Err(error) => Err(cannot_read(path, &error)),
    }
}

/// The names in a folder, sorted.
pub(crate) fn names_in(folder: &Path) -> Result<Vec<String>> {
    let list = || -> io::Result<Vec<String>> {
        fs::read_dir(folder)?
            .map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned()))
            .collect()
    };
    let mut names = list().map_err(|error| cannot_read(folder, &error))?;
    names.sort();
    Ok(names)
}

/// Gives `path` these contents whole, or else leaves it as it was.
pub(crate) fn replace(path: &Path, contents: &[u8]) -> io::Result<()> {
    let old = fs::metadata(path).ok();
    // A device or a pipe, such as /dev/stdout, must not be renamed over.
    if old.as_ref().is_some_and(|old| !old.is_file()) {
        return fs::write(path, contents);
    }
    let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
    let mut draft = tempfile::Builder::new()
        .permissions(Permissions::from_mode(0o666))
        .tempfile_in(path.parent().unwrap_or(&path))
        // tempfile's own error names the draft, which the user has never heard of.
        .map_err(|error| io::Error::from(error.kind()))?;
    let file = draft.as_file_mut();
    if let Some(old) = old {
        file.set_permissions(old.permissions())?;
    }
    file.write_all(contents)?;
    file.sync_all()?;
    draft.persist(&path)?;
    Ok(())
}

/// A file that exists only in memory, and goes with this process however that ends.
pub(crate) fn in_memory(contents: &[u8]) -> io::Result<File> {
    let mut file = File::from(memfd_create("rust-slab", MemfdFlags::CLOEXEC)?);
    file.write_all(contents)?;
    Ok(file)
}

/// The path by which another program can open a file that this process has open.
pub(crate) fn path_for_others(file: &File) -> io::Result<PathBuf> {
    Ok(fs::canonicalize("/proc/self")?.join(format!("fd/{}", file.as_raw_fd())))
}
