// SPDX-License-Identifier: GPL-2.0

//! The places where debugging information may be.

use super::builds::Build;
use crate::{moving::system::System, output::progress, programs};
use anyhow::{Context, Result};
use std::{
    env,
    ffi::OsStr,
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
    process::Command,
};

/// Whether a file has the name that a build gives to this module, or to the kernel.
fn is_named_for(path: &Path, module: Option<&str>) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    match (module, name.split_once(".ko")) {
        (Some(module), Some((stem, _))) => crate::moving::module_name(stem) == module,
        (Some(_), None) => false,
        (None, _) => name.starts_with("vmlinux") && !name.ends_with(".o"),
    }
}

fn in_folder(folder: &Path, module: Option<&str>) -> Vec<PathBuf> {
    let entries = folder.read_dir().into_iter().flatten().flatten();
    let paths = entries.map(|entry| entry.path());
    paths.filter(|path| is_named_for(path, module)).collect()
}

/// The files that may be of this build, the likeliest first. `module` is `None` for the kernel.
pub(super) fn on_this_machine(
    system: &System,
    given: &[PathBuf],
    module: Option<&str>,
    build: &Build,
) -> Vec<PathBuf> {
    let (debug, release) = (system.root.join("usr/lib/debug"), &system.release);
    let mut paths = Vec::new();
    for path in given {
        match path.is_dir() {
            true => paths.extend(in_folder(path, module)),
            false => paths.push(path.clone()),
        }
    }
    if let Some((first, rest)) = build.id.split_at_checked(2) {
        paths.push(debug.join(format!(".build-id/{first}/{rest}.debug")));
    }
    let installed = module.and_then(|name| system.locate(name.as_ref()).ok());
    let installed = installed.map(|it| it.path);
    let modules = system.modules_folder(release);
    let below_modules = installed
        .as_ref()
        .and_then(|it| it.strip_prefix(&modules).ok());
    let folder = below_modules
        .and_then(Path::parent)
        .unwrap_or(Path::new(""));
    for top in ["lib/modules", "usr/lib/modules"] {
        paths.extend(in_folder(
            &debug.join(top).join(release).join(folder),
            module,
        ));
    }
    if module.is_none() {
        paths.push(debug.join(format!("boot/vmlinux-{release}")));
        paths.push(modules.join("build/vmlinux"));
    }
    paths.extend(build.path.clone());
    paths.extend(installed);
    paths.dedup();
    paths.retain(|path| path.is_file());
    paths
}

/// Has the file fetched, if the user has named a server for that.
pub(super) fn from_debuginfod(build: &Build) -> Result<Option<PathBuf>> {
    if env::var_os("DEBUGINFOD_URLS").is_none_or(|urls| urls.is_empty()) {
        return Ok(None);
    }
    let program = programs::find("debuginfod-find").context(
        "$DEBUGINFOD_URLS is set, but debuginfod-find is missing; Debian has it in debuginfod",
    )?;
    let _spinner = progress::spinner("Asking debuginfod".to_owned());
    let path = programs::output_of(Command::new(program).args(["debuginfo", &build.id]));
    let path = path.context("debuginfod-find")?;
    Ok(Some(OsStr::from_bytes(path.trim_ascii_end()).into()))
}
