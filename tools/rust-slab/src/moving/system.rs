// SPDX-License-Identifier: GPL-2.0

//! The machine's modules, and what modprobe is told about them.

use super::{
    enabling,
    kmod::{Directive, Kmod, Module},
    module_file::ModuleFile,
    module_name, RUST_SLAB,
};
use crate::{files::read_if_present, pattern};
use anyhow::{anyhow, bail, ensure, Context, Error, Result};
use std::{
    env,
    ffi::OsStr,
    path::{Path, PathBuf},
    time::Duration,
};

const MODULES: &str = "lib/modules";

/// The modules that modprobe loads before and after another, if it can.
#[derive(Default)]
pub(crate) struct SoftDependencies {
    pub(crate) before: Vec<String>,
    pub(crate) after: Vec<String>,
}

/// The module that the user asked for.
pub(crate) struct Located {
    pub(crate) path: PathBuf,
    /// Whether it was asked for by a name or an alias, so that modprobe's rules apply to it.
    pub(crate) by_name: bool,
    /// Its options from modprobe.d.
    pub(crate) options: Vec<u8>,
}

impl Located {
    fn file(path: impl Into<PathBuf>) -> Self {
        Self {
            path: path.into(),
            by_name: false,
            options: Vec::new(),
        }
    }
}

pub(crate) fn names_a_file(target: &OsStr) -> bool {
    let path = Path::new(target);
    let ends_in_ko = |path: &Path| path.extension().is_some_and(|suffix| suffix == "ko");
    target.as_encoded_bytes().contains(&b'/')
        || ends_in_ko(path)
        || ends_in_ko(&path.with_extension(""))
}

pub(super) fn built_in(name: &str) -> Error {
    anyhow!("{name} is built into the kernel; only a loadable module can be moved")
}

/// The running system, or a copy of its files.
pub(crate) struct System {
    pub(crate) root: PathBuf,
    pub(crate) is_live: bool,
    pub(crate) release: String,
    /// How long loading or unloading a module may take before it counts as hung.
    pub(crate) time_limit: Option<Duration>,
    pub(super) kmod: Kmod,
}

impl System {
    pub(crate) fn new(root: &Path) -> Result<Self> {
        let root = std::path::absolute(root)?;
        let is_live = root.canonicalize().is_ok_and(|it| it == Path::new("/"));
        let release = match read_if_present(&root.join("proc/sys/kernel/osrelease"))?.trim() {
            "" => rustix::system::uname().release().to_string_lossy().into(),
            release => release.to_owned(),
        };
        let configuration = (!is_live).then(|| root.join(enabling::FOLDER));
        let kmod = Kmod::new(&root.join(MODULES).join(&release), configuration.as_deref())?;
        Ok(Self {
            root,
            is_live,
            release,
            time_limit: None,
            kmod,
        })
    }

    /// A file's text, or nothing if this system lacks it.
    pub(crate) fn read(&self, path: &str) -> Result<String> {
        read_if_present(&self.root.join(path))
    }

    pub(crate) fn modules_folder(&self, release: &str) -> PathBuf {
        self.root.join(MODULES).join(release)
    }

    pub(crate) fn check_may_load(&self) -> Result<()> {
        ensure!(self.is_live, "nothing can be loaded under --root");
        let is_root = rustix::process::geteuid().is_root();
        ensure!(is_root, "loading a module needs root; try sudo");
        Ok(())
    }

    /// The loaded modules, the newest first.
    pub(crate) fn loaded(&self) -> Result<Vec<String>> {
        let list = self.read("proc/modules")?;
        let names = list.lines().filter_map(|line| line.split(' ').next());
        Ok(names.map(str::to_owned).collect())
    }

    pub(crate) fn is_loaded(&self, name: &str) -> Result<bool> {
        Ok(self.loaded()?.iter().any(|other| other == name))
    }

    pub(crate) fn is_built_in(&self, name: &str) -> Result<bool> {
        let list = read_if_present(&self.modules_folder(&self.release).join("modules.builtin"))?;
        let mut stems = list.lines().filter_map(|it| Path::new(it).file_stem());
        Ok(stems.any(|stem| module_name(&stem.to_string_lossy()) == name))
    }

    /// What `modprobe name` would load. `blacklist` lines hide a module from its aliases.
    fn candidates(&self, name: &str) -> Vec<Module> {
        let hidden = self.kmod.directives(Directive::Blacklist);
        let mut modules = self.kmod.lookup(name);
        modules.retain(|module| {
            let found = module.name();
            found == module_name(name) || !hidden.iter().any(|(other, _)| *other == found)
        });
        modules.dedup_by_key(|module| module.name());
        modules
    }

    /// Finds the file for a module's name, an alias or a path.
    pub(crate) fn locate(&self, target: &OsStr) -> Result<Located> {
        if names_a_file(target) {
            return Ok(Located::file(target));
        }
        let target = target.to_string_lossy();
        let (name, options) = match &self.candidates(&target)[..] {
            [] => (module_name(&target), None),
            [module] => (
                module.name(),
                module.path().map(|it| (it, module.options())),
            ),
            several => {
                let names: Vec<String> = several.iter().map(Module::name).collect();
                let names = names.join(" ");
                bail!("'{target}' stands for several modules; name one of: {names}")
            }
        };
        match options {
            Some((path, options)) => Ok(Located {
                path,
                by_name: true,
                options,
            }),
            None if self.is_built_in(&name)? => Err(built_in(&name)),
            None => {
                let folder = self.modules_folder(&self.release);
                bail!("no module '{target}' in {}", folder.display())
            }
        }
    }

    /// Finds rust_slab.ko for a kernel: `$RUST_SLAB_KO`, or else the installed one.
    pub(super) fn rust_slab(&self, release: &str) -> Result<Located> {
        let failure = |what: String| {
            format!("cannot find rust_slab.ko: {what}; install it, or set $RUST_SLAB_KO")
        };
        if let Some(chosen) = env::var_os("RUST_SLAB_KO").filter(|path| !path.is_empty()) {
            let path = PathBuf::from(chosen);
            ensure!(
                path.is_file(),
                failure(format!("{} is missing", path.display()))
            );
            return Ok(Located::file(path));
        }
        let other;
        let kmod = if release == self.release {
            &self.kmod
        } else {
            other = Kmod::new(&self.modules_folder(release), None)?;
            &other
        };
        let path = kmod.lookup(RUST_SLAB).iter().find_map(Module::path);
        let path = path.filter(|path| path.is_file());
        let path =
            path.with_context(|| failure(format!("it is not installed for Linux {release}")))?;
        Ok(Located {
            by_name: true,
            ..Located::file(path)
        })
    }

    /// The rest of each line of this kind whose pattern matches `name`.
    pub(super) fn directives(&self, kind: Directive, name: &str) -> Vec<String> {
        let lines = self.kmod.directives(kind).into_iter();
        let matching = lines.filter(|(pattern, _)| pattern::matches(pattern, name));
        matching.map(|(_, rest)| rest).collect()
    }

    /// What the administrator has told modprobe to run in place of loading `name`.
    pub(crate) fn install_command(&self, name: &str) -> Option<String> {
        let mut commands = self.directives(Directive::Install, name).into_iter();
        commands.find(|command| !enabling::is_ours(command))
    }

    pub(crate) fn check_not_replaced(&self, name: &str) -> Result<()> {
        match self.install_command(name) {
            Some(command) => bail!(
                "modprobe.d says to run '{command}' instead of loading {name}; \
                 remove that line, or load the module by its file"
            ),
            None => Ok(()),
        }
    }

    /// modprobe heeds only the first `softdep` line. That of `enable` is passed over here.
    pub(crate) fn soft_dependencies(&self, name: &str) -> SoftDependencies {
        let lines = self.directives(Directive::Softdep, name);
        let ours = enabling::is_first_softdep(self, name, &lines);
        let line = lines.get(usize::from(ours)).map_or("", String::as_str);
        let (before, after) = line.split_once("post:").unwrap_or((line, ""));
        let names = |list: &str| list.split_whitespace().map(str::to_owned).collect();
        SoftDependencies {
            before: names(before.trim_start_matches("pre:")),
            after: names(after),
        }
    }

    /// The modules that `module` needs, and all that modprobe may load with those.
    pub(crate) fn all_dependencies(&self, module: &ModuleFile) -> Vec<String> {
        let direct = module.depends();
        let mut names: Vec<String> = direct
            .iter()
            .flat_map(|it| self.with_companions(it))
            .collect();
        names.extend(direct);
        names.retain(|name| *name != module.name);
        names
    }

    /// The names of all that `modprobe name` may load.
    pub(crate) fn with_companions(&self, name: &str) -> Vec<String> {
        let (mut names, mut waiting) = (Vec::new(), self.kmod.lookup(name));
        while let Some(module) = waiting.pop() {
            if !names.contains(&module.name()) {
                names.push(module.name());
                waiting.extend(module.companions());
            }
        }
        names
    }

    /// An alias of this module that has options of its own in modprobe.d.
    pub(super) fn alias_with_options(&self, name: &str) -> Option<String> {
        let lines = self.kmod.directives(Directive::Options).into_iter();
        let mut others = lines.map(|(key, _)| key).filter(|key| key != name);
        others.find(|key| self.kmod.lookup(key).iter().any(|it| it.name() == name))
    }
}
