// SPDX-License-Identifier: GPL-2.0

//! The modules that are checked together, which each run loads and unloads.

use crate::{
    files::names_in,
    interrupt::{self, wait_until},
    moving::{
        loader,
        module_file::ModuleFile,
        options::Move,
        parameters,
        plan::{self, Action, Dependencies, Plan, Step},
        system::{Located, System},
        RUST_SLAB,
    },
};
use anyhow::{ensure, Context, Result};
use std::{ffi::OsString, rc::Rc, time::Duration};

/// How long the kernel may take to let go of a module.
const PATIENCE: Duration = Duration::from_secs(5);

pub(crate) struct Lineup<'a> {
    pub(super) system: &'a System,
    /// The modules that the user named, whose allocations are failed. The main one is first.
    pub(crate) subjects: Vec<Rc<ModuleFile>>,
    steps: Vec<Step>,
    /// What was loaded before the first run.
    residents: Vec<String>,
}

impl<'a> Lineup<'a> {
    /// The first of `names` gets the parameters. Nothing is loaded yet.
    pub(crate) fn new(
        system: &'a System,
        names: &[&OsString],
        words: &[OsString],
        how: &Move,
        dependencies: Dependencies,
    ) -> Result<Self> {
        let mut waiting = Vec::<(Rc<ModuleFile>, Located)>::new();
        for name in names {
            let mut located = system.locate(name)?;
            let module = plan::open_to_load(system, &located)?;
            ensure!(
                module.can_be_unloaded(),
                "{} can never be unloaded, so it cannot be checked",
                module.name
            );
            if waiting.is_empty() {
                located.options = parameters::join(located.options, words);
            }
            if waiting.iter().all(|it| it.0.name != module.name) {
                waiting.push((module, located));
            }
        }
        let subjects: Vec<_> = waiting.iter().map(|it| it.0.clone()).collect();
        // The main module comes last if it can, since its init function may ask for the others.
        waiting.rotate_left(1);
        let mut plan = Plan::new(system)?;
        plan.dependencies = dependencies;
        while !waiting.is_empty() {
            let needs_none = |module: &ModuleFile| {
                let needed = system.all_dependencies(module);
                waiting.iter().all(|it| !needed.contains(&it.0.name))
            };
            let next = waiting.iter().position(|it| needs_none(&it.0));
            let (module, located) = waiting.remove(next.context("the modules need each other")?);
            for name in module.depends() {
                let is_given = subjects.iter().any(|it| it.name == name);
                if !is_given && name != RUST_SLAB && !system.is_loaded(&name)? {
                    let hint = || {
                        format!(
                            "{} needs {name}; load it first, or name its file with --with",
                            module.name
                        )
                    };
                    system.locate(name.as_ref()).with_context(hint)?;
                }
            }
            plan.add(&module, how, located.options, located.by_name)?;
        }
        Ok(Self {
            system,
            subjects,
            steps: plan.steps,
            residents: system.loaded()?,
        })
    }

    /// The subjects, and the dependencies that move with them.
    pub(crate) fn members(&self) -> impl DoubleEndedIterator<Item = &ModuleFile> {
        self.steps.iter().filter_map(|step| match &step.action {
            Action::Move(moved) => Some(&*moved.original),
            _ => None,
        })
    }

    pub(crate) fn names(&self) -> Vec<String> {
        self.members().map(|it| it.name.clone()).collect()
    }

    pub(super) fn is_subject(&self, name: &str) -> bool {
        self.subjects.iter().any(|it| it.name == name)
    }

    /// The dependencies that do not move, as they are loaded already or cannot be moved.
    pub(crate) fn unmoved(&self) -> Vec<String> {
        let mut names: Vec<String> = self.members().flat_map(ModuleFile::depends).collect();
        names.retain(|name| name != RUST_SLAB && self.members().all(|it| it.name != *name));
        names.sort();
        names.dedup();
        names
    }

    /// Loads rust_slab if need be. It stays loaded.
    pub(crate) fn load_rust_slab(&self) -> Result<()> {
        interrupt::defer()?;
        let mut own = self.steps.iter().filter(|step| step.name == RUST_SLAB);
        own.try_for_each(|step| loader::take(self.system, step))
    }

    /// Loads what is not loaded. `how` says how to move the module with a name.
    pub(super) fn load(&self, how: impl Fn(&str) -> Move) -> Result<()> {
        for step in &self.steps {
            let name = &step.name;
            if self.system.is_loaded(name)? && !self.is_subject(name) {
                continue;
            }
            let Action::Move(moved) = &step.action else {
                loader::take(self.system, step)?;
                continue;
            };
            let parameters = moved.parameters.clone();
            let step = Step::moving(self.system, &moved.original, &how(name), parameters)?;
            loader::take(self.system, &step)?;
        }
        Ok(())
    }

    /// Unloads a module, and first those that have come since the start and use it.
    fn unload_with_users(&self, name: &str, patience: Duration) -> Result<bool> {
        let holders = self
            .system
            .root
            .join("sys/module")
            .join(name)
            .join("holders");
        for user in names_in(&holders).unwrap_or_default() {
            let is_ours = self.members().any(|it| it.name == user);
            if is_ours
                || self.residents.contains(&user)
                || !self.unload_with_users(&user, patience)?
            {
                return Ok(false);
            }
        }
        wait_until(patience, || loader::unload(self.system, name))
    }

    /// Returns the members that stay. Those in `staying` did so before, and are not waited for.
    pub(super) fn unload(&self, staying: &[String]) -> Result<Vec<String>> {
        let mut left = Vec::new();
        for module in self.members().rev() {
            let patience = match module.can_be_unloaded() && !staying.contains(&module.name) {
                true => PATIENCE,
                false => Duration::ZERO,
            };
            if self.system.is_loaded(&module.name)?
                && !self.unload_with_users(&module.name, patience)?
            {
                left.push(module.name.clone());
            }
        }
        Ok(left)
    }

    /// Unloads the stock modules that were loaded for the members, as far as nothing uses them.
    pub(crate) fn unload_the_rest(&self) -> Result<()> {
        let stock = self
            .steps
            .iter()
            .filter(|it| matches!(it.action, Action::Probe { .. }));
        let names: Vec<String> = stock
            .flat_map(|it| self.system.with_companions(&it.name))
            .collect();
        for name in self.system.loaded()? {
            if names.contains(&name) && name != RUST_SLAB && !self.residents.contains(&name) {
                loader::unload(self.system, &name)?;
            }
        }
        Ok(())
    }
}
