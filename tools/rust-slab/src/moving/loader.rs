// SPDX-License-Identifier: GPL-2.0

//! Takes the steps of a plan, and takes them back if one fails.

use super::{
    kernel_log::Recording,
    plan::{Action, Step},
    signing,
    syscalls::{self, Errno, Outcome},
    system::System,
    RUST_SLAB,
};
use crate::{files::reason, interrupt, symbols::builds};
use anyhow::{bail, Error, Result};
use std::{collections::HashSet, fmt, io, time::Duration};

/// How long an unloaded module's heap may take to end. Until then it keeps rust_slab in use.
const HEAP_ENDING_TIME: Duration = Duration::from_secs(2);

const KEY_HINT: &str =
    "The kernel does not trust the key; enrol its certificate with: mokutil --import FILE";
const HOOKS_HINT: &str = "To give that option, add --no-hooks; --help says what to check first";
const ATTACH_HINT: &str = "To go without that option, add --heap-only";
const UPGRADE_HINT: &str = "If rust_slab was upgraded, load it again or reboot";

/// Why a step failed, where the caller may want to go on.
#[derive(Debug)]
pub(crate) enum LoadError {
    /// The kernel did not take the module, or its init failed.
    Refused(String),
    /// Another task loaded the module first.
    Overtaken(String),
    /// The kernel killed the task that ran the module's code.
    Crashed(String),
    /// The task with this process ID, which runs the module's code, has not come back.
    Hung(String, i32),
}

impl fmt::Display for LoadError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Refused(text) => out.write_str(text),
            Self::Overtaken(name) => write!(out, "{name} was loaded by another process meanwhile"),
            Self::Crashed(when) => write!(out, "the kernel crashed while {when}; see dmesg"),
            Self::Hung(when, _) => write!(out, "{when} does not end"),
        }
    }
}

impl std::error::Error for LoadError {}

/// The error, with the lines in which the kernel gave its reason.
fn refusal(name: &str, error: &io::Error, log: Recording) -> Error {
    let code = Errno::from_io_error(error);
    // In this call, these two numbers do not have their usual meanings.
    let cause = match code {
        Some(Errno::NOEXEC) => "Invalid module format".to_owned(),
        Some(Errno::NOENT) => "Unknown symbol in module".to_owned(),
        Some(Errno::INVAL) => "Invalid parameters".to_owned(),
        _ => reason(error),
    };
    let starts = [&format!("{name}:"), "rust_slab:", "Loading of", "Lockdown:"];
    let explains = |line: &String| starts.iter().any(|it| line.starts_with(it));
    let mut lines = vec![format!("cannot load {name}: {cause}")];
    lines.extend(log.lines().into_iter().filter(explains));
    lines.retain(|line| !line.contains("taint") || line.starts_with("cannot load"));
    if code == Some(Errno::KEYREJECTED) {
        lines.push(KEY_HINT.to_owned());
    }
    if lines.iter().any(|line| line.contains("option no_hooks")) {
        lines.push(HOOKS_HINT.to_owned());
    }
    if lines
        .iter()
        .any(|line| line.contains("option attach") || line.contains("option kernel_calls"))
    {
        lines.push(ATTACH_HINT.to_owned());
    }
    if lines
        .iter()
        .any(|line| line.contains("bad option 'attach'"))
    {
        lines.push(UPGRADE_HINT.to_owned());
    }
    LoadError::Refused(lines.join("\n  ")).into()
}

fn insert(system: &System, name: &str, image: &[u8], parameters: &[u8]) -> Result<()> {
    let log = Recording::start();
    match syscalls::insert(image, parameters, system.time_limit)? {
        Outcome::Done => Ok(()),
        Outcome::Crashed => Err(LoadError::Crashed(format!("loading {name}")).into()),
        Outcome::Hung(task) => Err(LoadError::Hung(format!("loading {name}"), task).into()),
        // A module's init can return this number too.
        Outcome::Failed(Errno::EXIST) if system.is_loaded(name)? => {
            Err(LoadError::Overtaken(name.to_owned()).into())
        }
        Outcome::Failed(error) => Err(refusal(name, &error.into(), log)),
    }
}

fn probe(system: &System, name: &str) -> Result<()> {
    let (log, modules) = (Recording::start(), system.kmod.lookup(name));
    if modules.is_empty() {
        bail!("cannot load {name}: it is not installed");
    }
    // An alias can stand for several modules, and modprobe tries them all.
    let results: Vec<io::Result<()>> = modules.iter().map(|module| module.probe()).collect();
    let result: io::Result<()> = results.into_iter().collect();
    result.map_err(|error| refusal(name, &error, log))
}

/// Loads one module.
pub(crate) fn take(system: &System, step: &Step) -> Result<()> {
    let name = &step.name;
    match &step.action {
        Action::Probe { is_optional: true } => probe(system, name).or(Ok(())),
        Action::Probe { is_optional: false } => probe(system, name),
        Action::Insert(module) => match insert(system, name, &module.data, b"") {
            Err(error) if is_overtaken(&error) => Ok(()),
            other => other,
        },
        Action::Move(moved) => {
            if moved.needs_trust {
                signing::check_trusted(&moved.original)?;
            }
            insert(system, name, &moved.image, &moved.parameters)?;
            builds::remember_load(&system.root, name, &moved.original.path);
            Ok(())
        }
    }
}

pub(crate) fn is_overtaken(error: &Error) -> bool {
    matches!(error.downcast_ref(), Some(LoadError::Overtaken(_)))
}

/// Unloads a module. Returns whether it is gone, which it is not if it is in use.
pub(crate) fn unload(system: &System, name: &str) -> Result<bool> {
    match syscalls::remove(name, system.time_limit)? {
        Outcome::Done | Outcome::Failed(Errno::NOENT) => Ok(true),
        Outcome::Failed(_) => Ok(false),
        Outcome::Crashed => Err(LoadError::Crashed(format!("unloading {name}")).into()),
        Outcome::Hung(task) => Err(LoadError::Hung(format!("unloading {name}"), task).into()),
    }
}

/// The modules that some steps have loaded.
pub(crate) struct Loaded<'a> {
    system: &'a System,
    before: Vec<String>,
    names: HashSet<String>,
}

impl Loaded<'_> {
    fn take(&mut self, step: &Step) -> Result<()> {
        if let Action::Probe { .. } = step.action {
            // Even a probe that fails may have loaded some of these.
            self.names.extend(self.system.with_companions(&step.name));
        }
        take(self.system, step)?;
        self.names.insert(step.name.clone());
        Ok(())
    }

    /// Unloads them, as far as nothing has begun to use them. rust_slab stays while a heap does.
    pub(crate) fn undo(self) -> Result<()> {
        let mut names = self.system.loaded()?;
        names.retain(|name| self.names.contains(name) && !self.before.contains(name));
        for name in names {
            let patience = match &*name {
                RUST_SLAB => HEAP_ENDING_TIME,
                _ => Duration::ZERO,
            };
            interrupt::wait_until(patience, || unload(self.system, &name))?;
        }
        Ok(())
    }
}

/// Takes all the steps. After a failure or a signal, the same modules are loaded as before.
pub(crate) fn carry_out<'a>(system: &'a System, steps: &[Step]) -> Result<Loaded<'a>> {
    interrupt::defer()?;
    let mut loaded = Loaded {
        system,
        before: system.loaded()?,
        names: HashSet::new(),
    };
    for step in steps {
        let result = loaded.take(step);
        if let Err(error) = interrupt::check().and(result) {
            // What we loaded is the other task's too now. After a crash, nothing is safe to do.
            if !matches!(
                error.downcast_ref(),
                Some(LoadError::Overtaken(_) | LoadError::Crashed(_) | LoadError::Hung(..))
            ) {
                loaded.undo()?;
            }
            return Err(error);
        }
    }
    Ok(loaded)
}
