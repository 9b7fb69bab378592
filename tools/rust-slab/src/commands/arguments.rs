// SPDX-License-Identifier: GPL-2.0

//! The arguments that several commands share, and the parsers of their values.

use crate::{
    moving::{options::Move, signing::Key},
    policy::{debug_options::Choice, heap_options::MOST_GUARD_EVERY, parse},
    symbols::Symbols,
};
use anyhow::{ensure, Context, Result};
use clap::{Args, ValueHint};
use std::{
    ffi::OsString,
    path::{Path, PathBuf},
    time::Duration,
};

pub(super) fn seconds(text: &str) -> Result<Duration> {
    let seconds = text.trim().parse().ok();
    let seconds = seconds.filter(|seconds| (0.05..=3600.0).contains(seconds));
    let seconds = seconds.context("it is not a number of seconds from 0.05 to 3600")?;
    Ok(Duration::from_secs_f64(seconds))
}

pub(super) fn count(text: &str) -> Result<usize> {
    let count = parse::number(text.as_bytes()).filter(|&count| count != 0);
    count.context("it is not a whole number from 1 up")
}

fn period(text: &str) -> Result<usize> {
    let period = parse::number(text.as_bytes()).filter(|&it| it <= MOST_GUARD_EVERY);
    period.with_context(|| format!("it is not a whole number from 0 to {MOST_GUARD_EVERY}"))
}

pub(super) fn size(text: &str) -> Result<usize> {
    let size = parse::bytes(text.as_bytes()).filter(|&size| size != 0);
    size.context("it is not a size such as 4096, 64K or 1.5G")
}

pub(super) fn letters(text: &str) -> Result<String> {
    let letters = text.trim().to_ascii_uppercase();
    ensure!(
        !letters.is_empty() && Choice::parse(letters.as_bytes()).is_ok(),
        "it is not 'all', 'on', 'off', or some of the letters FZPUQGBLSTAO"
    );
    Ok(letters)
}

/// `enable` stores the path, so it must not depend on the current folder.
fn key_name(text: &str) -> Result<String> {
    if text.starts_with("pkcs11:") {
        return Ok(text.to_owned());
    }
    let path = std::path::absolute(text)?;
    Ok(path.to_str().context("the path is not UTF-8")?.to_owned())
}

// How to move a module. A doc comment here would replace the help of each command that has these.
#[derive(Args)]
pub(super) struct MoveArguments {
    /// Count only what the heap serves, which is faster; the module is not attached
    ///
    /// By default the module is also attached, so that its figures have all of its memory and each
    /// site's callers. That slows every allocation in the kernel a little.
    #[arg(long)]
    heap_only: bool,
    /// Move the module's kmem_cache calls, and leave kmalloc on SLUB; the module is not attached
    #[arg(long)]
    caches_only: bool,
    /// Attach the module even with --caches-only
    #[arg(long, conflicts_with = "heap_only")]
    attach: bool,
    /// Go without the hooks through which the core kernel frees the module's memory
    ///
    /// This is for a kernel that cannot have them. First check in the module's source that only
    /// moved code frees, measures or resizes its memory. Otherwise the kernel warns and leaks, or
    /// crashes. If the kernel cannot attach the module either, its figures are partial.
    #[arg(long)]
    no_hooks: bool,
    /// Check this module's memory further, as in --debug FZP
    ///
    /// F checks free lists, Z adds red zones, P poisons, U records whole stacks, Q adds a
    /// quarantine and T traces. G puts a guard page after each object, and B before it. L finds
    /// pending timers and work in freed memory, and S allocations that may sleep where nothing may.
    /// A and O are as in the kernel's slab_debug. "all" means FZPUQGLS, "on" FZPU, and "off" none.
    #[arg(long, value_name = "LETTERS", value_parser = letters)]
    debug: Option<String>,
    #[command(flatten)]
    key: KeyArguments,
}

#[derive(Args)]
pub(super) struct KeyArguments {
    /// Sign the copy with this private key, which may be a PKCS#11 URI
    ///
    /// Without --key, a kernel that loads only signed modules gets a copy signed with DKMS's key,
    /// provided that it would have loaded the original.
    #[arg(long, value_name = "FILE", value_parser = key_name, value_hint = ValueHint::FilePath)]
    key: Option<String>,
    /// The key's certificate, unless the key's PEM file holds both
    #[arg(long, value_name = "FILE", value_parser = key_name, value_hint = ValueHint::FilePath)]
    cert: Option<String>,
}

impl KeyArguments {
    pub(super) fn to_key(&self) -> Result<Option<Key>> {
        ensure!(
            self.key.is_some() || self.cert.is_none(),
            "--cert needs --key"
        );
        Ok(self.key.as_ref().map(|private| Key {
            private: private.into(),
            certificate: self.cert.as_ref().unwrap_or(private).into(),
        }))
    }
}

impl MoveArguments {
    pub(super) fn to_move(&self) -> Result<Move> {
        Ok(Move {
            checks: self.debug.iter().map(|it| format!("debug={it}")).collect(),
            heap_options: Vec::new(),
            attach: match self.heap_only {
                true => Some(false),
                false => (self.attach || !self.caches_only).then_some(true),
            },
            caches_only: self.caches_only,
            no_hooks: self.no_hooks,
            key: self.key.to_key()?,
        })
    }
}

// The same, with the options that a sweep has no use for.
#[derive(Args)]
pub(super) struct HeapArguments {
    #[command(flatten)]
    common: MoveArguments,
    /// Fail its allocations once its heap holds so many bytes; K, M, G and T are powers of 1024
    #[arg(long, value_name = "SIZE", value_parser = size)]
    limit: Option<usize>,
    /// Fail each Nth of its allocations that may fail
    #[arg(long, value_name = "N", value_parser = count)]
    fail_every: Option<usize>,
    /// Put about one allocation in N between guard pages, which is cheap enough for production
    ///
    /// With 0 none is guarded until you write a number to the heap's file guard_every.
    #[arg(long, value_name = "N", value_parser = period)]
    guard_every: Option<usize>,
}

impl HeapArguments {
    pub(super) fn to_move(&self) -> Result<Move> {
        let mut how = self.common.to_move()?;
        let limit = self.limit.map(|bytes| format!("limit={bytes}"));
        let fail_every = self.fail_every.map(|count| format!("fail_every={count}"));
        how.heap_options.extend(limit.into_iter().chain(fail_every));
        how.checks
            .extend(self.guard_every.map(|it| format!("guard_every={it}")));
        Ok(how)
    }

    /// The words that would give these arguments again.
    pub(super) fn to_words(&self) -> Vec<String> {
        let common = &self.common;
        let words = [
            common.heap_only.then(|| "--heap-only".to_owned()),
            common.attach.then(|| "--attach".to_owned()),
            common.caches_only.then(|| "--caches-only".to_owned()),
            common.no_hooks.then(|| "--no-hooks".to_owned()),
            common.debug.as_ref().map(|it| format!("--debug={it}")),
            self.limit.map(|it| format!("--limit={it}")),
            self.fail_every.map(|it| format!("--fail-every={it}")),
            self.guard_every.map(|it| format!("--guard-every={it}")),
            common.key.key.as_ref().map(|it| format!("--key={it}")),
            common.key.cert.as_ref().map(|it| format!("--cert={it}")),
        ];
        words.into_iter().flatten().collect()
    }
}

// Where to look for files and lines.
#[derive(Args)]
pub(super) struct SymbolArguments {
    /// Also look for debugging information in this file or folder; it can be given several times
    ///
    /// Otherwise it is taken from /usr/lib/debug, from the module's installed file or the one that
    /// load was given, or through debuginfod-find if $DEBUGINFOD_URLS is set. A file is used only if
    /// its build ID is that of the code that has run.
    #[arg(long, value_name = "FILE|DIR", value_hint = ValueHint::AnyPath)]
    symbols: Vec<PathBuf>,
}

impl SymbolArguments {
    pub(super) fn open(&self, root: &Path) -> Result<Symbols> {
        Symbols::new(root, &self.symbols)
    }
}

// A module, and the parameters to load it with.
#[derive(Args)]
pub(super) struct ModuleArguments {
    /// A module's name or alias, or its file
    ///
    /// A FILE has a slash in its name, or ends in .ko, perhaps with .xz, .gz or .zst after it. It
    /// may measure at most 1 GiB once unpacked.
    #[arg(value_name = "NAME|FILE", value_hint = ValueHint::FilePath)]
    pub(super) module: OsString,
    /// The module's parameters
    #[arg(value_name = "PARAMETER=VALUE")]
    pub(super) parameters: Vec<OsString>,
}
