// SPDX-License-Identifier: GPL-2.0

//! Works out the steps that load a moved module. All relinking is done before the first change.

use super::{
    module_file::ModuleFile,
    options::Move,
    relink::{check_movable, relink},
    signing,
    system::{built_in, Located, SoftDependencies, System},
    versions::has_versions,
    RUST_SLAB,
};
use anyhow::{bail, ensure, Result};
use std::{collections::HashSet, rc::Rc};

/// One module to load.
pub(crate) struct Step {
    pub(crate) name: String,
    pub(crate) action: Action,
}

pub(crate) enum Action {
    /// Load the installed module as modprobe would. The failure of an optional one is ignored.
    Probe {
        is_optional: bool,
    },
    /// Insert this file as it is.
    Insert(ModuleFile),
    Move(Moved),
}

/// A relinked copy, ready for the kernel.
pub(crate) struct Moved {
    pub(super) image: Vec<u8>,
    pub(crate) original: Rc<ModuleFile>,
    pub(crate) parameters: Vec<u8>,
    /// Whether DKMS's key signed the copy, so that the kernel must be seen to trust the original.
    pub(super) needs_trust: bool,
}

impl Step {
    /// Relinks `module`, and signs the copy if it must be.
    pub(crate) fn moving(
        system: &System,
        module: &Rc<ModuleFile>,
        how: &Move,
        parameters: Vec<u8>,
    ) -> Result<Self> {
        let mut image = relink(system, module, how)?;
        let needs_dkms = how.key.is_none() && signing::is_enforced(system)?;
        let key = match needs_dkms {
            true => Some(signing::dkms_key(system, &system.release)?),
            false => how.key.clone(),
        };
        if let Some(key) = key {
            image = signing::sign(system, &system.release, &image, &key)?;
        }
        Ok(Self {
            name: module.name.clone(),
            action: Action::Move(Moved {
                image,
                original: module.clone(),
                parameters,
                needs_trust: needs_dkms,
            }),
        })
    }
}

/// Reads a module, and checks that this kernel could load it.
pub(crate) fn open(system: &System, located: &Located) -> Result<Rc<ModuleFile>> {
    let module = ModuleFile::read(&located.path)?;
    if system.is_built_in(&module.name)? {
        return Err(built_in(&module.name));
    }
    // With symbol versions, the kernel goes by those and not by the release.
    ensure!(
        module.release == system.release || has_versions(&module),
        "{} is for another kernel: it was built for Linux {}, and this is {}",
        module.path.display(),
        module.release,
        system.release
    );
    Ok(Rc::new(module))
}

/// As [`open`], for a user's own request: the module must not be loaded or forbidden either.
pub(crate) fn open_to_load(system: &System, located: &Located) -> Result<Rc<ModuleFile>> {
    let module = open(system, located)?;
    let name = &module.name;
    if system.is_loaded(name)? {
        bail!("{name} is loaded already; unload it first: rmmod {name}");
    }
    if located.by_name {
        system.check_not_replaced(name)?;
    }
    Ok(module)
}

/// What becomes of the dependencies that are not loaded yet.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Dependencies {
    Stock,
    Moved,
    /// One that cannot be moved is loaded as it is.
    MovedIfPossible,
}

pub(crate) struct Plan<'a> {
    pub(crate) steps: Vec<Step>,
    pub(crate) dependencies: Dependencies,
    system: &'a System,
    /// The modules that are loaded, or have a step.
    present: HashSet<String>,
}

impl<'a> Plan<'a> {
    pub(crate) fn new(system: &'a System) -> Result<Self> {
        Ok(Self {
            steps: Vec::new(),
            dependencies: Dependencies::Stock,
            system,
            present: system.loaded()?.into_iter().collect(),
        })
    }

    /// Adds a module with all that it needs. With `is_soft`, its soft dependencies come too.
    pub(crate) fn add(
        &mut self,
        module: &Rc<ModuleFile>,
        how: &Move,
        parameters: Vec<u8>,
        is_soft: bool,
    ) -> Result<()> {
        let own_step = Step::moving(self.system, module, how, parameters)?;
        let wishes = match is_soft {
            true => self.system.soft_dependencies(&module.name),
            false => SoftDependencies::default(),
        };
        self.present.insert(module.name.clone());
        self.add_rust_slab()?;
        for name in wishes.before {
            self.add_stock(name, true);
        }
        for name in module.depends() {
            self.add_dependency(name, &how.for_dependency())?;
        }
        self.steps.push(own_step);
        for name in wishes.after {
            self.add_stock(name, true);
        }
        Ok(())
    }

    fn add_dependency(&mut self, name: String, how: &Move) -> Result<()> {
        if self.dependencies != Dependencies::Stock && !self.present.contains(&name) {
            let located = self.system.locate(name.as_ref())?;
            let opened = open_to_load(self.system, &located)
                .and_then(|module| check_movable(&module, how).map(|()| module));
            if opened.is_ok() || self.dependencies == Dependencies::Moved {
                return self.add(&opened?, how, located.options, true);
            }
        }
        self.add_stock(name, false);
        Ok(())
    }

    fn add_stock(&mut self, name: String, is_optional: bool) {
        if self.present.insert(name.clone()) {
            let action = Action::Probe { is_optional };
            self.steps.push(Step { name, action });
        }
    }

    pub(crate) fn add_rust_slab(&mut self) -> Result<()> {
        if self.present.insert(RUST_SLAB.to_owned()) {
            let located = self.system.rust_slab(&self.system.release)?;
            let action = match located.by_name {
                true => Action::Probe { is_optional: false },
                false => Action::Insert(ModuleFile::read(&located.path)?),
            };
            let name = RUST_SLAB.to_owned();
            self.steps.push(Step { name, action });
        }
        Ok(())
    }
}
