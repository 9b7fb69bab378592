// SPDX-License-Identifier: GPL-2.0

//! Fails a module's allocations one at a time, and sees what each error path leaves behind.

pub(crate) mod judge;
pub(crate) mod workload;

use crate::{
    interrupt::{self, wait_until},
    moving::{
        kernel_log::Recording,
        loader::{self, LoadError},
        module_file::ModuleFile,
        options::Move,
        plan::Step,
        system::System,
    },
    observe::{heaps, owners, stacks, Gone, Kernel},
};
use anyhow::{anyhow, ensure, Result};
use judge::{Fault, Outcome};
use std::{rc::Rc, time::Duration};
use workload::Workload;

/// How long the kernel may take to let go of the module, or of its heap.
const PATIENCE: Duration = Duration::from_secs(5);
/// How long memory may outlive the module before it counts as leaked.
const GRACE: Duration = Duration::from_secs(1);
const TAINT_OOPS: u64 = 1 << 7;

/// Runs one module again and again. rust_slab and the module's dependencies must be loaded.
pub(crate) struct Sweep<'a> {
    pub(crate) system: &'a System,
    pub(crate) kernel: Kernel,
    pub(crate) module: Rc<ModuleFile>,
    pub(crate) how: Move,
    pub(crate) parameters: Vec<u8>,
    pub(crate) workload: Workload,
}

impl Sweep<'_> {
    /// Loads the module, runs the command and unloads the module, with one allocation failing.
    pub(crate) fn run(&self, fault: Option<&Fault>) -> Result<Outcome> {
        interrupt::check()?;
        let mut how = self.how.clone();
        // The heap must outlast the module even if it is empty, so that its sites can be read.
        how.heap_options.push("keep".to_owned());
        if let Some(Fault { site, nth }) = fault {
            let place = site.split(['/', ' ']).next().unwrap_or(site);
            how.heap_options
                .push(format!("fail_site={place} fail_nth={nth}"));
        }
        let step = Step::moving(self.system, &self.module, &how, self.parameters.clone())?;

        let older = owners::of_module(&self.kernel, &self.module.name)?;
        let log = Recording::start();
        let trouble = self.exercise(&step);
        let mut names = owners::of_module(&self.kernel, &self.module.name)?;
        names.retain(|name| !older.contains(name));
        let Some(name) = names.first() else {
            let trouble = trouble?.unwrap_or(format!("{} got no heap", self.module.name));
            return Err(anyhow!(trouble));
        };
        let outcome = self.examine(name, log);
        // A heap with live memory stays by itself. Other code may own that, and free it later.
        heaps::stop_keeping(&self.kernel, name)?;
        let outcome = outcome?;
        if !outcome.owner.is_loaded() && outcome.owner.live_objects == 0 {
            self.wait_for_end(name)?;
        }
        let trouble = trouble?;
        Ok(Outcome { trouble, ..outcome })
    }

    /// Returns how the load or the command failed, if one did.
    fn exercise(&self, step: &Step) -> Result<Option<String>> {
        let had_oopsed = self.has_oopsed()?;
        if let Err(error) = loader::take(self.system, step) {
            return match error.downcast_ref() {
                Some(LoadError::Refused(reason)) => Ok(Some(reason.clone())),
                _ => Err(error),
            };
        }
        let trouble = self.workload.run();
        if self.has_oopsed()? && !had_oopsed {
            return Err(LoadError::Crashed("the command ran".to_owned()).into());
        }
        let name = &self.module.name;
        ensure!(
            wait_until(PATIENCE, || loader::unload(name))?,
            "{name} cannot be unloaded: the command left it in use, \
             or it leaked a reference to itself"
        );
        trouble
    }

    fn has_oopsed(&self) -> Result<bool> {
        let taints = self.system.read("proc/sys/kernel/tainted")?;
        Ok(taints.trim().parse::<u64>().unwrap_or(0) & TAINT_OOPS != 0)
    }

    fn examine(&self, name: &str, log: Recording) -> Result<Outcome> {
        let read = || owners::read(&self.kernel, name);
        wait_until(GRACE, || Ok(read()?.live_objects == 0))?;
        let mut reports = Vec::new();
        for line in log.lines() {
            let report = judge::report_in(&line, name);
            reports.extend(report.filter(|report| !reports.contains(report)));
        }
        Ok(Outcome {
            trouble: None,
            owner: read()?,
            sites: heaps::sites(&self.kernel, name)?,
            stacks: stacks::read(&self.kernel, &[name])?,
            reports,
        })
    }

    /// Waits until an empty heap has ended, so that the next run can have its name.
    fn wait_for_end(&self, name: &str) -> Result<()> {
        let is_gone = || owners::read(&self.kernel, name).is_err_and(|error| error.is::<Gone>());
        wait_until(PATIENCE, || Ok(is_gone())).map(drop)
    }
}
