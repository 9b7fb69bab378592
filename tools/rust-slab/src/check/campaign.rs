// SPDX-License-Identifier: GPL-2.0

//! Chooses the runs of a check, and keeps their results where they outlast a crash.

use super::{
    coverage::Coverage,
    finding::Locator,
    judge::Usual,
    lineup::Lineup,
    log::without_stamp,
    outcome::{Fault, Outcome, Trouble},
    report::{Purpose, Report, Run},
    runner::{Runner, KERNEL_CALLS},
};
use crate::{
    files::{self, cannot_write, read_if_present},
    moving::{kernel_log, options::Move},
    output::verdicts::Narrator,
    symbols::Address,
};
use anyhow::{bail, ensure, Context, Result};
use serde::{Deserialize, Serialize};
use std::{
    collections::VecDeque,
    fs,
    path::{Path, PathBuf},
    time::Instant,
};

/// Stands for the sites that did not fit in the heap's tables.
const OTHER_SITES: &str = "<other>";
/// Begins the line in the kernel's log with which each run starts.
const MARK: &str = "starting a run";
/// A stale pointer can hide a leak, and a site may depend on timing. A doubtful run is made so often.
const ATTEMPTS: usize = 3;

/// All that a later boot needs to go on.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Progress {
    /// Tells this check from any other.
    identity: String,
    pub(crate) report: Report,
    usual: Usual,
    seen: Vec<Fault>,
    queue: VecDeque<(Purpose, Fault)>,
    /// Whether the first run of the queue has begun.
    is_running: bool,
}

impl Progress {
    /// Reads what an earlier boot has left in `path`, or else starts afresh.
    pub(crate) fn open(path: Option<&Path>, identity: String) -> Result<Self> {
        let saved = path.map(read_if_present).transpose()?.unwrap_or_default();
        let Some(path) = path.filter(|_| !saved.is_empty()) else {
            return Ok(Self {
                identity,
                queue: [(Purpose::Baseline, Fault::default())].into(),
                ..Self::default()
            });
        };
        let path = path.display();
        let progress: Self = serde_json::from_str(&saved)
            .with_context(|| format!("{path} is not the state of a check"))?;
        ensure!(
            progress.identity == identity,
            "{path} is of a check with other modules or arguments; remove it to start afresh"
        );
        Ok(progress)
    }
}

pub(crate) struct Campaign<'a> {
    pub(crate) lineup: &'a Lineup<'a>,
    pub(crate) runner: Runner<'a>,
    pub(crate) locator: &'a mut Locator,
    pub(crate) narrator: &'a Narrator,
    pub(crate) how: Move,
    /// How to move the modules for a second run without a failure, if there is to be one.
    pub(crate) guards_before: Option<Move>,
    pub(crate) depth: u64,
    pub(crate) state: Option<PathBuf>,
    /// What the console showed in the boot before this one.
    pub(crate) console: String,
}

/// How a campaign has ended in this boot.
#[derive(PartialEq)]
pub(crate) enum End {
    Done,
    /// The kernel is unfit for more, and no later boot will go on.
    Stopped,
    /// The kernel is unfit for more, and the next boot can go on.
    Reboot,
}

/// The first `depth` allocations of each site.
fn faults_to_try(sites: &[Fault], depth: u64) -> Vec<Fault> {
    let mut faults = Vec::new();
    for site in sites.iter().filter(|it| it.site != OTHER_SITES) {
        faults.extend((1..=depth.min(site.nth)).map(|nth| Fault {
            nth,
            ..site.clone()
        }));
    }
    faults.sort_by(|a, b| (&a.module, &a.site, a.nth).cmp(&(&b.module, &b.site, b.nth)));
    faults.dedup();
    faults
}

/// Fails if a run with no failure did not get through, since then no other can be judged.
fn check_sound(outcome: &Outcome, lineup: &Lineup<'_>) -> Result<()> {
    match &outcome.trouble {
        Some(Trouble::Refused(text) | Trouble::Failed(text) | Trouble::Timeout(text, _)) => {
            bail!("even with no allocation failing, {text}")
        }
        None => match outcome.staying.iter().find(|name| lineup.is_subject(name)) {
            Some(name) => bail!(
                "{name} cannot be unloaded: the command left it in use, \
                 or it holds a reference to itself"
            ),
            None => Ok(()),
        },
    }
}

impl Campaign<'_> {
    fn save(&self, progress: &Progress) -> Result<()> {
        let Some(path) = &self.state else {
            return Ok(());
        };
        files::replace(path, &serde_json::to_vec(progress)?)
            .map_err(|it| cannot_write(path, &it))?;
        // The new name must be on the disk before the run that may crash the kernel.
        rustix::fs::syncfs(fs::File::open(path)?).map_err(|it| cannot_write(path, &it.into()))
    }

    /// Makes the runs that are left. After an error, `progress` still has those that were made.
    pub(crate) fn carry_on(&mut self, progress: &mut Progress) -> Result<End> {
        let end = self.run_all(progress);
        if end.as_ref().is_ok_and(|it| *it == End::Reboot) {
            return end;
        }
        let left = progress.queue.drain(..).filter(|it| it.0 == Purpose::Trial);
        progress.report.untried = left.map(|it| it.1).collect();
        if let Some(path) = self.state.as_ref().filter(|it| it.is_file()) {
            fs::remove_file(path).map_err(|error| cannot_write(path, &error))?;
        }
        let has_calls = self.how.heap_options.iter().any(|it| it == KERNEL_CALLS);
        let scope = (self.how.caches_only, has_calls);
        progress.report.coverage =
            Coverage::measure(&self.lineup.subjects, &progress.seen, scope, self.locator)?;
        end
    }

    fn run_all(&mut self, progress: &mut Progress) -> Result<End> {
        while let Some((purpose, fault)) = progress.queue.front().cloned() {
            let is_trial = purpose == Purpose::Trial;
            let mut run = Run {
                purpose,
                location: is_trial.then(|| self.locator.locate(&fault.site, Address::Return)),
                fault,
                ..Run::default()
            };
            // Said first, so that the site is known if its error path takes the kernel down.
            self.narrator.begin(&run, progress.queue.len())?;
            let outcome = match progress.is_running {
                true => Ok(self.last_words()),
                false => self.attempt(&mut run, progress),
            };
            let outcome = outcome.inspect_err(|_| self.narrator.break_off())?;
            // The heap of a kernel that has crashed or hangs is not read.
            run.reached =
                !is_trial || outcome.injected != 0 || outcome.is_fatal || progress.is_running;
            let is_stuck = |name: &String| self.lineup.is_subject(name);
            let is_fatal = outcome.is_fatal || outcome.staying.iter().any(is_stuck);
            let soundness = match purpose {
                Purpose::Baseline | Purpose::GuardsBefore if !outcome.is_fatal => {
                    check_sound(&outcome, self.lineup)
                }
                _ => Ok(()),
            };
            self.record(run, outcome, progress, soundness.is_ok())?;
            soundness?;
            if is_fatal {
                self.save(progress)?;
                return Ok(match self.state.is_some() && !progress.queue.is_empty() {
                    true => End::Reboot,
                    false => End::Stopped,
                });
            }
        }
        Ok(End::Done)
    }

    /// What the run did in which the last boot ended.
    fn last_words(&self) -> Outcome {
        let lines: Vec<&str> = self.console.lines().map(without_stamp).collect();
        let start = lines.iter().rposition(|line| line.contains(MARK));
        Outcome::of_console(&lines[start.unwrap_or(0)..])
    }

    fn attempt(&self, run: &mut Run, progress: &mut Progress) -> Result<Outcome> {
        progress.is_running = true;
        let saved = self.save(progress);
        progress.is_running = false;
        saved?;
        let how = self
            .guards_before
            .as_ref()
            .filter(|_| run.purpose == Purpose::GuardsBefore);
        let fault = (run.purpose == Purpose::Trial).then_some(&run.fault);
        let (started, mut attempts) = (Instant::now(), 1..ATTEMPTS);
        loop {
            kernel_log::announce(&format!("{MARK}, {}", self.narrator.title(run)));
            let outcome =
                self.runner
                    .run(how.unwrap_or(&self.how), fault, &progress.usual.staying)?;
            let is_there = |it: &Fault| it.site == run.fault.site && it.nth >= run.fault.nth;
            run.missed = fault.is_some()
                && outcome.injected == 0
                && !outcome.is_fatal
                && !outcome.sites.iter().any(is_there);
            let is_doubtful = run.missed || !progress.usual.newly_held(&outcome).is_empty();
            if !is_doubtful || progress.usual.is_telling(&outcome) || attempts.next().is_none() {
                run.seconds = started.elapsed().as_secs_f64();
                return Ok(outcome);
            }
        }
    }

    fn record(
        &mut self,
        mut run: Run,
        mut outcome: Outcome,
        progress: &mut Progress,
        is_sound: bool,
    ) -> Result<()> {
        progress.queue.pop_front();
        progress.is_running = false;
        if run.purpose == Purpose::Baseline && is_sound && !outcome.sites.is_empty() {
            self.plan(&mut outcome, progress);
        }
        for site in outcome.sites.drain(..) {
            if progress.seen.iter().all(|it| it.site != site.site) {
                progress.seen.push(site);
            }
        }
        let subjects: Vec<&str> = self.lineup.subjects.iter().map(|it| &*it.name).collect();
        progress
            .usual
            .judge(&mut run, outcome, &subjects, self.locator);
        let report = &mut progress.report;
        for name in &progress.usual.staying {
            let note = format!("{name} stays loaded, so its leaks were not looked for");
            if !report.notes.contains(&note) {
                report.notes.push(note);
            }
        }
        let said = self.narrator.end(&run, is_sound);
        match run.purpose {
            Purpose::Baseline => report.baseline = Some(run),
            Purpose::Trial => report.trials.push(run),
            _ => report.controls.push(run),
        }
        said
    }

    /// Queues the runs that follow the first.
    fn plan(&self, first: &mut Outcome, progress: &mut Progress) {
        if first.sites.iter().any(|it| it.site == OTHER_SITES) {
            let gap =
                "the module has more sites than its heap tells apart, so some were not failed";
            first.gaps.push(gap.to_owned());
        }
        let queue = &mut progress.queue;
        if self.guards_before.is_some() {
            queue.push_back((Purpose::GuardsBefore, Fault::default()));
        }
        let faults = faults_to_try(&first.sites, self.depth);
        queue.extend(faults.into_iter().map(|fault| (Purpose::Trial, fault)));
        queue.push_back((Purpose::Closing, Fault::default()));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn depth_stops_at_what_a_site_allocated() {
        let fault = |(site, nth): (&str, u64)| Fault {
            module: "m".into(),
            site: site.into(),
            nth,
        };
        let sites = [("b", 9), ("a", 1), ("<other>", 1), ("b", 1)].map(fault);
        assert_eq!(
            faults_to_try(&sites, 2),
            [("a", 1), ("b", 1), ("b", 2)].map(fault)
        );
    }

    #[test]
    fn only_the_state_of_the_same_check_is_taken_up() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let open = |identity: &str| Progress::open(Some(file.path()), identity.into());
        let mut progress = open("a").unwrap();
        progress.is_running = true;
        progress.report.trials.push(Run::default());
        fs::write(&file, serde_json::to_vec(&progress).unwrap()).unwrap();
        assert!(open("a").unwrap().is_running);
        assert!(open("b").is_err_and(|it| it.to_string().contains("other modules or arguments")));
        fs::write(&file, "my notes").unwrap();
        assert!(open("a").is_err_and(|it| it.to_string().contains("not the state of a check")));
    }
}
