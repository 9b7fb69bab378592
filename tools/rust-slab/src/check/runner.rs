// SPDX-License-Identifier: GPL-2.0

//! One run: loads the modules, runs the command, unloads them, and collects what happened.

use super::{
    finding::{Kind, Symptom},
    lineup::Lineup,
    log::{unnumbered, Reading},
    outcome::{Fault, Outcome, Trouble},
    remains::{self, Remainder},
    tasks,
    workload::{Ending, Workload},
};
use crate::{
    files::{cannot_write, names_in, read_if_present},
    interrupt::{self, wait_until},
    moving::{kernel_log::Follower, loader::LoadError, options::Move},
    observe::{
        attach,
        heaps::{self, Heap},
        owners::{self, Owner},
        stacks::{self, HEAP},
        Gone, Kernel,
    },
    output::text::counted,
};
use anyhow::{anyhow, ensure, Context, Result};
use std::{fs, path::PathBuf, time::Duration};

/// How long an empty heap may take to end.
const PATIENCE: Duration = Duration::from_secs(10);
/// How long memory may outlive the module before it is judged.
const GRACE: Duration = Duration::from_secs(1);
/// So many reports may be printed in five seconds. With no limit, a loop could flood the console.
const REPORT_BURST: u64 = 100;
const BURST: &str = "sys/module/rust_slab/parameters/report_burst";
const POOL: &str = "sys/module/rust_slab/parameters/guard_pool";

/// The heap option with which a module's calls for pages and the like are listed, and can fail.
pub(crate) const KERNEL_CALLS: &str = "kernel_calls";

/// The figures whose rise during a run matters.
struct Counts {
    warnings: u64,
    oopses: u64,
    missed: u64,
    /// Each with its serial number, since a later heap may get its name.
    heaps: Vec<(u64, Owner)>,
    caches: Vec<String>,
    mounts: usize,
}

pub(crate) struct Runner<'a> {
    lineup: &'a Lineup<'a>,
    kernel: Kernel,
    workload: Workload,
    /// The parameters of rust_slab that were changed, with their old values.
    changed: Vec<(&'static str, u64)>,
}

impl<'a> Runner<'a> {
    /// rust_slab must be loaded.
    pub(crate) fn new(
        lineup: &'a Lineup<'a>,
        workload: Workload,
        guard_pool: Option<u64>,
    ) -> Result<Self> {
        let kernel = Kernel::new(&lineup.system.root)?;
        kernel.check_debugfs()?;
        let mut runner = Self {
            lineup,
            kernel,
            workload,
            changed: Vec::new(),
        };
        if (1..REPORT_BURST).contains(&runner.number(BURST)?) {
            runner.change(BURST, REPORT_BURST)?;
        }
        if let Some(bytes) = guard_pool {
            runner
                .change(POOL, bytes)
                .context("the pool can have at most half of the memory")?;
        }
        Ok(runner)
    }

    fn change(&mut self, parameter: &'static str, value: u64) -> Result<()> {
        self.changed.push((parameter, self.number(parameter)?));
        self.write(parameter, value)
    }

    fn number(&self, path: &str) -> Result<u64> {
        let text = self.lineup.system.read(path)?;
        text.trim()
            .parse()
            .map_err(|_| anyhow!("/{path} holds no number"))
    }

    fn write(&self, path: &str, value: u64) -> Result<()> {
        let path = self.kernel.root.join(path);
        fs::write(&path, format!("{value}\n")).map_err(|error| cannot_write(&path, &error))
    }

    fn heaps(&self) -> Result<Vec<Owner>> {
        let (names, mut all) = (self.lineup.names(), owners::read_all(&self.kernel)?);
        all.retain(|it| it.has_heap && names.contains(&it.module));
        Ok(all)
    }

    fn mounts(&self) -> Result<usize> {
        Ok(self.lineup.system.read("proc/mounts")?.lines().count())
    }

    fn counts(&self) -> Result<Counts> {
        let heaps = self.heaps()?.into_iter();
        let heaps = heaps
            .filter_map(|it| Some((owners::serial_number(&self.kernel, &it.name)?, it)))
            .collect();
        Ok(Counts {
            warnings: self.number("sys/kernel/warn_count")?,
            oopses: self.number("sys/kernel/oops_count")?,
            missed: attach::counting(&self.kernel)?.missed_objects,
            heaps,
            caches: names_in(&self.kernel.sysfs)?,
            mounts: self.mounts()?,
        })
    }

    /// Waits for the end of a heap, if its module and its memory are gone.
    fn let_end(&self, heap: &str) -> Result<()> {
        heaps::stop_keeping(&self.kernel, heap)?;
        let is_settled = || match owners::read(&self.kernel, heap) {
            Ok(it) => Ok(it.is_loaded() || it.live_objects != 0),
            Err(error) if error.is::<Gone>() => Ok(true),
            Err(error) => Err(error),
        };
        wait_until(PATIENCE, is_settled).map(drop)
    }

    /// Makes one run. `staying` are the dependencies that an earlier one could not unload.
    pub(super) fn run(
        &self,
        how: &Move,
        fault: Option<&Fault>,
        staying: &[String],
    ) -> Result<Outcome> {
        interrupt::check()?;
        // Otherwise a `WARN_ON_ONCE` in the core would blame only the first run of the boot.
        self.write("sys/kernel/debug/clear_warn_once", 1)?;
        let (before, log) = (self.counts()?, Follower::start()?);
        let mut outcome = Outcome::default();
        let exercised = self.exercise(how, fault, staying, &before, &mut outcome);
        let exercised = exercised.or_else(|error| self.note_death(error, &mut outcome));
        // After a crash or a hang, a lock that the heaps' files need may be held for good.
        let examined = match outcome.is_fatal {
            true => Ok(()),
            false => self.examine(how, &before, &mut outcome),
        };
        exercised.and(examined)?;
        self.read_log(log, &before, &mut outcome)?;
        Ok(outcome)
    }

    fn exercise(
        &self,
        how: &Move,
        fault: Option<&Fault>,
        staying: &[String],
        before: &Counts,
        outcome: &mut Outcome,
    ) -> Result<()> {
        let loaded = self.lineup.load(|name| {
            let mut how = match self.lineup.is_subject(name) {
                true => how.clone(),
                false => how.for_dependency(),
            };
            // The heap must outlast the module even if it is empty, so that its sites can be read.
            how.heap_options.push("keep".to_owned());
            if let Some(Fault { site, nth, .. }) = fault.filter(|it| it.module == name) {
                let place = site.split(['/', ' ']).next().unwrap_or(site);
                how.heap_options
                    .push(format!("fail_site={place} fail_nth={nth}"));
            }
            how
        });
        let ending = loaded.and_then(|()| self.workload.run(&self.lineup.names()));
        let mut result = Ok(());
        match ending {
            Ok(Ending::Success) => {}
            Ok(Ending::Failure(text)) => outcome.trouble = Some(Trouble::Failed(text)),
            Ok(Ending::Timeout(text, stack)) => {
                outcome.trouble = Some(Trouble::Timeout(text, stack))
            }
            Ok(Ending::Unkillable(stack)) => {
                outcome.hangs(
                    "the command hangs in the kernel, and cannot be killed",
                    stack,
                );
            }
            Err(error) => match error.downcast_ref() {
                Some(LoadError::Refused(text)) => {
                    outcome.trouble = Some(Trouble::Refused(text.clone()))
                }
                Some(_) => return Err(error),
                None => result = Err(error),
            },
        }
        outcome.is_fatal |= self.number("sys/kernel/oops_count")? > before.oopses;
        if !outcome.is_fatal {
            outcome.staying = self.lineup.unload(staying)?;
            outcome.has_new_mounts = self.mounts()? > before.mounts;
        }
        result
    }

    /// Takes a crash or a hang in a module's init or exit function for a finding.
    fn note_death(&self, error: anyhow::Error, outcome: &mut Outcome) -> Result<()> {
        match error.downcast_ref() {
            // The count of oopses tells this from a task that somebody killed.
            Some(LoadError::Crashed(_)) => outcome.is_fatal = true,
            Some(LoadError::Hung(_, task)) => {
                let task = PathBuf::from(format!("/proc/{task}"));
                outcome.hangs(
                    &error.to_string(),
                    tasks::stuck_in(&[task], &self.lineup.names()),
                );
            }
            _ => return Err(error),
        }
        Ok(())
    }

    /// Reads the heaps that this run has used, and lets them end.
    fn examine(&self, how: &Move, before: &Counts, outcome: &mut Outcome) -> Result<()> {
        let earlier = |name: &str| {
            let number = owners::serial_number(&self.kernel, name);
            before
                .heaps
                .iter()
                .find(|it| Some(it.0) == number || (number.is_none() && it.1.name == name))
                .map(|it| &it.1)
        };
        let mut used = self.heaps()?;
        used.retain(|it| earlier(&it.name).is_none_or(Owner::is_loaded));
        let examined = self.check_caches(&used, before, outcome).and_then(|()| {
            let mut names = used.iter().map(|it| &*it.name);
            names.try_for_each(|name| self.examine_heap(how, name, earlier(name), outcome))
        });
        // Counting ends with the last heap, and its figures with it.
        let missed = attach::counting(&self.kernel)?.missed_objects;
        if missed > before.missed {
            let gap = "some allocations could not be recorded, so their leaks would be missed";
            outcome.gaps.push(gap.to_owned());
        }
        // A heap checks its free memory once more as it ends, and that belongs to this run.
        // One with live memory stays by itself. Other code may own that, and free it later.
        used.iter().try_for_each(|it| self.let_end(&it.name))?;
        examined
    }

    /// Finds the caches that a module has made, and has gone without destroying.
    fn check_caches(&self, heaps: &[Owner], before: &Counts, outcome: &mut Outcome) -> Result<()> {
        let mut caches = names_in(&self.kernel.sysfs)?;
        caches.retain(|it| !before.caches.contains(it));
        for cache in caches {
            // A cache of another module's may go meanwhile.
            let owner =
                read_if_present(&self.kernel.sysfs.join(&cache).join("heap")).unwrap_or_default();
            let owner = owner.trim_end();
            let has_gone = heaps.iter().any(|it| it.name == owner && !it.is_loaded());
            if has_gone && !cache.starts_with(&format!("{owner}:")) {
                let what = format!(
                    "leaks the cache {}, which it never destroyed",
                    unnumbered(&cache)
                );
                outcome.symptoms.push(Symptom::new(Kind::Leak, what));
            }
        }
        Ok(())
    }

    fn examine_heap(
        &self,
        how: &Move,
        name: &str,
        earlier: Option<&Owner>,
        outcome: &mut Outcome,
    ) -> Result<()> {
        let read = || owners::read(&self.kernel, name);
        wait_until(GRACE, || {
            read().map(|it| it.is_loaded() || it.live_objects == 0)
        })?;
        let (owner, mut sites) = (read()?, heaps::sites(&self.kernel, name)?);
        outcome.injected += owner.heap.injected;
        let rise = |count: fn(&Heap) -> u64| {
            count(&owner.heap).saturating_sub(earlier.map_or(0, |it| count(&it.heap)))
        };
        outcome.errors += rise(|it| it.errors);
        outcome.guarded += rise(|it| it.guarded);
        outcome.unguarded += rise(|it| it.unguarded);
        if rise(|it| it.guard_overflows) != 0 {
            let gap = "the pool of guard pages ran out, so some objects had only red zones; raise --guard-pool";
            outcome.gaps.push(gap.to_owned());
        }
        if !owner.is_loaded() && owner.live_objects != 0 {
            match owner.partial {
                true => outcome.remainders.extend(remains::in_sites(&sites)),
                false => outcome.remainders.extend(self.scanned_remainders(name)?),
            }
        }
        if owner.partial && how.attach == Some(true) {
            let gap = format!(
                "{} was not attached, so only its heap's leaks were looked for",
                owner.module
            );
            outcome.gaps.push(gap);
        }
        if self.lineup.is_subject(&owner.module) {
            if how.heap_options.iter().any(|it| it == KERNEL_CALLS) {
                sites.extend(heaps::calls(&self.kernel, name)?);
            }
            outcome.sites.extend(sites.into_iter().map(|site| Fault {
                module: owner.module.clone(),
                site: site.site,
                nth: site.allocations,
            }));
        }
        Ok(())
    }

    fn scanned_remainders(&self, name: &str) -> Result<Vec<Remainder>> {
        let read = || -> Result<Vec<Remainder>> {
            Ok(remains::in_stacks(&stacks::read(&self.kernel, &[name])?).collect())
        };
        let first = read()?;
        if !first
            .iter()
            .any(|it| it.kind == HEAP && it.held.objects != 0)
        {
            return Ok(first);
        }
        // What pointed to it may have been a dependency, which has gone since the scan at rmmod.
        attach::order(&self.kernel, "scan", "scan", &[name])?;
        let second = read()?;
        let lost = |all: &[Remainder]| all.iter().map(|it| it.lost.objects).sum::<u64>();
        Ok(if lost(&second) < lost(&first) {
            first
        } else {
            second
        })
    }

    /// Adds what the log says, and what the counters know that it does not.
    fn read_log(&self, log: Follower, before: &Counts, outcome: &mut Outcome) -> Result<()> {
        let warnings = self
            .number("sys/kernel/warn_count")?
            .saturating_sub(before.warnings);
        let oopses = self
            .number("sys/kernel/oops_count")?
            .saturating_sub(before.oopses);
        let stretch = log.finish();
        let reading = Reading::of(&stretch.lines);
        let hidden = outcome.errors.saturating_sub(reading.counted);
        if hidden != 0 || reading.is_throttled {
            let what = "more bugs were counted than the log shows".to_owned();
            outcome.symptoms.push(Symptom::new(Kind::Report, what));
        }
        outcome.errors = outcome.errors.max(reading.counted);
        outcome.add_reading(reading);
        for (count, kind, noun) in [
            (warnings, Kind::Warning, "warning"),
            (oopses, Kind::Crash, "crash"),
        ] {
            if count != 0 && !outcome.symptoms.iter().any(|it| it.kind == kind) {
                let what = format!(
                    "the kernel counted {} that the log does not show",
                    counted(count, noun)
                );
                outcome.symptoms.push(Symptom::new(kind, what));
            }
        }
        if stretch.has_holes {
            let gap = "the kernel's log overflowed, so a report may be lost; boot with a larger log_buf_len";
            outcome.gaps.push(gap.to_owned());
        }
        let is_explained = |it: &Symptom| matches!(it.kind, Kind::Crash | Kind::Hang);
        ensure!(
            !outcome.is_fatal || outcome.symptoms.iter().any(is_explained),
            "the task that loaded or unloaded a module was killed"
        );
        outcome.is_fatal |= oopses != 0;
        Ok(())
    }
}

impl Drop for Runner<'_> {
    fn drop(&mut self) {
        for &(parameter, value) in &self.changed {
            // The result stands even if a limit stays higher.
            let _ = self.write(parameter, value);
        }
    }
}
