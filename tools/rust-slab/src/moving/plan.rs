// SPDX-License-Identifier: GPL-2.0

//! Works out the steps that load a moved module. All relinking is done before the first change.

use super::{
    module_file::ModuleFile,
    options::Move,
    relink::relink,
    signing,
    system::{built_in, Located, SoftDependencies, System},
    versions::has_versions,
    RUST_SLAB,
};
use anyhow::{bail, ensure, Result};
use std::{collections::HashSet, path::PathBuf, rc::Rc};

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
    /// The file of the original.
    pub(super) path: PathBuf,
    pub(crate) parameters: Vec<u8>,
    /// If DKMS's key signed the copy, the original, which the kernel must be seen to trust.
    pub(super) must_trust: Option<Rc<ModuleFile>>,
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
                path: module.path.clone(),
                parameters,
                must_trust: needs_dkms.then(|| module.clone()),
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

pub(crate) struct Plan<'a> {
    pub(crate) steps: Vec<Step>,
    /// Whether dependencies that are not loaded yet are moved too.
    pub(crate) moves_dependencies: bool,
    system: &'a System,
    /// The modules that are loaded, or have a step.
    present: HashSet<String>,
}

impl<'a> Plan<'a> {
    pub(crate) fn new(system: &'a System) -> Result<Self> {
        Ok(Self {
            steps: Vec::new(),
            moves_dependencies: false,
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
            if self.moves_dependencies && !self.present.contains(&name) {
                let located = self.system.locate(name.as_ref())?;
                let dependency = open_to_load(self.system, &located)?;
                self.add(&dependency, &how.for_dependency(), located.options, true)?;
            } else {
                self.add_stock(name, false);
            }
        }
        self.steps.push(own_step);
        for name in wishes.after {
            self.add_stock(name, true);
        }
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
