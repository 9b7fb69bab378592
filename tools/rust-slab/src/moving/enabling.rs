// SPDX-License-Identifier: GPL-2.0

//! The files in modprobe.d that make plain modprobe move a module.
//!
//! ```text
//! softdep ext4 pre: rust_slab_move_ext4
//! install rust_slab_move_ext4 /usr/bin/rust-slab on-modprobe --requester=$PPID ext4 || true
//! ```
//!
//! The first line gives the module a soft dependency that is no module, but only the second line.
//! So modprobe runs us just before it would insert the stock file. If we load the copy, modprobe
//! finds its work done. If we fail or are missing, it goes on as ever. No module option passes
//! through the shell, and `modprobe --show-depends` still lists the module's file, neither of which
//! would hold for an `install` line under the module's own name.
//!
//! modprobe heeds only a module's first `softdep` line. So our file sorts first, and repeats the
//! soft dependencies that the module has otherwise.
//!
//! Release 0.1.0 wrote an `install` line that runs `load --from-modprobe`, in a file that sorts
//! last, and an empty `softdep` line in one that sorts first. [`upgrade`] rewrites those.

use super::{
    kmod::Directive,
    system::{SoftDependencies, System},
};
use crate::files::{self, cannot_write, names_in, read_if_present};
use anyhow::{anyhow, bail, ensure, Context, Error, Result};
use std::{
    collections::BTreeSet,
    env, fs,
    io::{self, ErrorKind},
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
};

pub(super) const FOLDER: &str = "etc/modprobe.d";
const PREFIX: &str = "00-rust-slab-";
const OLD_PREFIX: &str = "zz-rust-slab-";
const OLD_FLAG: &str = "--from-modprobe";
const HELPER_PREFIX: &str = "rust_slab_move_";

fn path_of(system: &System, prefix: &str, name: &str) -> PathBuf {
    let folder = system.root.join(FOLDER);
    folder.join(format!("{prefix}{name}.conf"))
}

/// Whether `enable` wrote this `install` command.
pub(super) fn is_ours(command: &str) -> bool {
    command.contains(OLD_FLAG)
}

/// Whether `enable` wrote the first of a module's `softdep` lines.
pub(super) fn is_first_softdep(system: &System, name: &str, lines: &[String]) -> bool {
    lines.first().is_some_and(|line| {
        line.contains(HELPER_PREFIX) || (line.is_empty() && path_of(system, PREFIX, name).exists())
    })
}

fn write_error(path: &Path, error: &io::Error) -> Error {
    match error.kind() {
        ErrorKind::PermissionDenied => anyhow!("only root may write {}; try sudo", path.display()),
        _ => cannot_write(path, error),
    }
}

/// Returns whether there was such a file.
fn remove(path: &Path) -> Result<bool> {
    match fs::remove_file(path) {
        Ok(()) => Ok(true),
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(false),
        Err(error) => Err(write_error(path, &error)),
    }
}

/// One word of the shell line. modprobe.d has its own uses for a backslash and `$CMDLINE_OPTS`.
fn shell_word(word: &str) -> Result<String> {
    let quoted = shlex::try_quote(word)?;
    let is_special = |character: char| character == '\\' || character.is_control();
    ensure!(
        !quoted.contains(is_special) && !quoted.contains("$CMDLINE_OPTS"),
        "modprobe.d cannot hold this: {word}"
    );
    Ok(quoted.into_owned())
}

fn contents(name: &str, options: &[String], wishes: &SoftDependencies) -> Result<String> {
    let is_plain = |character: char| character.is_ascii_alphanumeric() || "_.".contains(character);
    ensure!(
        name.chars().all(is_plain),
        "modprobe.d cannot hold the name '{name}'"
    );
    let program = env::current_exe()?;
    let program = shell_word(
        program
            .to_str()
            .context("this command's path is not UTF-8")?,
    )?;
    let mut words = vec![program, "on-modprobe --requester=$PPID".to_owned()];
    for option in options {
        words.push(shell_word(option)?);
    }
    let (command, helper) = (words.join(" "), format!("{HELPER_PREFIX}{name}"));

    let mut softdep = [&wishes.before[..], &[helper.clone()]].concat().join(" ");
    if !wishes.after.is_empty() {
        softdep += &format!(" post: {}", wishes.after.join(" "));
    }
    Ok(format!(
        "# Written by 'rust-slab enable'. To undo it: rust-slab disable {name}\n\
         softdep {name} pre: {softdep}\n\
         install {helper} {command} {name} || true\n"
    ))
}

fn write(system: &System, name: &str, text: &str) -> Result<PathBuf> {
    let path = path_of(system, PREFIX, name);
    fs::create_dir_all(system.root.join(FOLDER))
        .and_then(|()| files::replace(&path, text.as_bytes()))
        // Any user may run `modprobe --show-depends`, whatever root's umask was.
        .and_then(|()| fs::set_permissions(&path, fs::Permissions::from_mode(0o644)))
        .map_err(|error| write_error(&path, &error))?;
    remove(&path_of(system, OLD_PREFIX, name))?;
    Ok(path)
}

/// Makes modprobe move a module with these options of `load`. Returns the file that says so.
pub(crate) fn enable(system: &System, name: &str, options: &[String]) -> Result<PathBuf> {
    system.check_not_replaced(name)?;
    let text = contents(name, options, &system.soft_dependencies(name))?;
    let path = write(system, name, &text)?;
    let lines = System::new(&system.root)?.directives(Directive::Softdep, name);
    if !lines.first().is_some_and(|it| it.contains(HELPER_PREFIX)) {
        remove(&path)?;
        bail!(
            "a softdep line for {name} in modprobe.d would hide ours; \
             give its file a name that sorts after {PREFIX}{name}.conf"
        );
    }
    Ok(path)
}

pub(crate) fn disable(system: &System, name: &str) -> Result<()> {
    let remove = |prefix| remove(&path_of(system, prefix, name));
    let was_enabled = !name.contains('/') && remove(PREFIX)? | remove(OLD_PREFIX)?;
    ensure!(was_enabled, "{name} is not enabled");
    Ok(())
}

/// The names of the modules that are enabled.
pub(crate) fn enabled(system: &System) -> Result<BTreeSet<String>> {
    let folder = system.root.join(FOLDER);
    if !folder.exists() {
        return Ok(BTreeSet::new());
    }
    let module_of = |file: &String| {
        let rest = file.strip_prefix(PREFIX).or(file.strip_prefix(OLD_PREFIX));
        Some(rest?.strip_suffix(".conf")?.to_owned())
    };
    Ok(names_in(&folder)?.iter().filter_map(module_of).collect())
}

/// Reads the options and the soft dependencies from a line of release 0.1.0:
///
/// ```text
/// install NAME [modprobe -qa PRE...;] COMMAND load --from-modprobe OPTION... NAME $CMDLINE_OPTS
///     || modprobe --ignore-install NAME $CMDLINE_OPTS [&& { modprobe -qa POST... || true; }]
/// ```
fn parse_old_line(line: &str) -> Option<(Vec<String>, SoftDependencies)> {
    let (front, back) = line.split_once(OLD_FLAG)?;
    let list = |text: &str, end: &str| match text.split_once(" modprobe -qa ") {
        Some((_, names)) => shlex::split(names.split_once(end)?.0),
        None => Some(Vec::new()),
    };
    let wishes = SoftDependencies {
        before: list(front, ";")?,
        after: list(back, "||")?,
    };
    let words = shlex::split(back)?.into_iter();
    Some((
        words.take_while(|it| it.starts_with("--")).collect(),
        wishes,
    ))
}

/// Rewrites a module's files if they are those of release 0.1.0.
pub(crate) fn upgrade(system: &System, name: &str) -> Result<()> {
    let path = path_of(system, OLD_PREFIX, name);
    let text = read_if_present(&path)?;
    let Some(line) = text.lines().find(|line| line.starts_with("install ")) else {
        return Ok(());
    };
    let (options, wishes) = parse_old_line(line)
        .with_context(|| format!("{} has been edited; enable {name} again", path.display()))?;
    write(system, name, &contents(name, &options, &wishes)?).map(drop)
}
