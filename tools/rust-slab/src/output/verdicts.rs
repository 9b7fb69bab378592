// SPDX-License-Identifier: GPL-2.0

//! The result of a check as people read it.

use super::text::{counted, grouped, printable};
use crate::check::{
    coverage::Coverage,
    finding::{Finding, Kind, Location},
    judge::amount_of,
    report::{Purpose, Report, Run, Verdict},
};
use crate::symbols::Frame;
use anyhow::Result;
use std::io::{self, IsTerminal};

/// The most callers that are shown under a finding. The JSON has all.
const MOST_CALLERS: usize = 3;

/// As in `open_port at driver.c:12`, or else the kernel's name for it.
pub(super) fn place(location: &Location) -> String {
    match (&location.file, location.line) {
        (Some(file), Some(line)) => format!("{} at {file}:{line}", location.function),
        _ => location.frame.clone(),
    }
}

pub(super) fn headline(finding: &Finding) -> String {
    let what = &finding.what;
    match &finding.at {
        Some(at) if finding.kind == Kind::Leak => format!("{what} from {}", at.frame),
        Some(at) if !what.contains(&at.frame) => format!("{what}, in {}", at.frame),
        _ => what.clone(),
    }
}

/// The headline, and under it the places that matter.
pub(super) fn describe(finding: &Finding) -> Vec<String> {
    let mut lines: Vec<String> = headline(finding).lines().map(str::to_owned).collect();
    let mut add =
        |label: &str, location: &Location| lines.push(format!("    {label} {}", place(location)));
    let stack = finding.stack.iter();
    let mut stack = stack.skip_while(|it| Some(*it) != finding.at.as_ref());
    if let Some(at) = stack.next().filter(|it| it.line.is_some()) {
        add("in", at);
    }
    let in_modules = stack.filter(|it| Frame::parse(&it.frame).module.is_some());
    in_modules
        .take(MOST_CALLERS)
        .for_each(|it| add("called by", it));
    finding
        .allocated
        .iter()
        .for_each(|it| add("allocated in", it));
    finding.freed.iter().for_each(|it| add("freed in", it));
    lines
}

/// What a run is called, with the number of the allocation if that is not the first.
pub(super) fn title(run: &Run) -> String {
    match (run.purpose, run.fault.nth) {
        (Purpose::Baseline, _) => "with no failure".to_owned(),
        (Purpose::GuardsBefore, _) => "with guard pages before the objects".to_owned(),
        (Purpose::Closing, _) => "with no failure, once more".to_owned(),
        (Purpose::Trial, 1) => format!("failing {}", run.fault.site),
        (Purpose::Trial, nth) => format!("failing {}, allocation {nth}", run.fault.site),
    }
}

/// The verdict of a run in which the allocation did not fail.
pub(super) fn not_failed(run: &Run) -> &'static str {
    match run.missed {
        true => "not failed: it was not reached again",
        false => "not failed: it may not fail",
    }
}

/// All that there is to say of a run, beyond its verdict.
pub(super) fn details(run: &Run) -> Vec<String> {
    let mut lines: Vec<String> = run.findings.iter().flat_map(describe).collect();
    lines.extend(
        run.gaps
            .iter()
            .flat_map(|gap| gap.lines())
            .map(str::to_owned),
    );
    let failed = run
        .location
        .as_ref()
        .filter(|it| it.line.is_some() && !lines.is_empty());
    lines.extend(failed.map(|it| format!("the call that failed is in {}", place(it))));
    if run.purpose != Purpose::Trial {
        let held = |it| {
            format!(
                "other code still points to {} from {}",
                amount_of(it),
                it.site
            )
        };
        lines.extend(run.held.iter().map(held));
    }
    lines
}

pub(super) fn reach(coverage: &Coverage) -> Vec<String> {
    let sites = counted(coverage.sites as u64, "allocation site");
    let more = if coverage.unreached.is_empty() {
        ""
    } else {
        "; these were not:"
    };
    let mut lines = vec![format!(
        "{} of {sites} reached{more}",
        grouped(coverage.reached as u64)
    )];
    for site in &coverage.unreached {
        let tail = if site.tail_call {
            ", as a tail call, which may have run unseen"
        } else {
            ""
        };
        lines.push(format!(
            "    {} calls {}{tail}",
            place(&site.location),
            site.calls
        ));
    }
    lines
}

/// The last line.
pub(super) fn conclusion(report: &Report) -> String {
    let taken = counted(report.paths_taken() as u64, "error path");
    let faulty = report.trials.iter().filter(|it| it.is_faulty()).count();
    let paths = format!("{taken} taken, {faulty} faulty");
    match report.verdict() {
        Verdict::Clean => format!("clean: {paths}"),
        Verdict::Faulty if faulty == 0 => format!("FAULTY even with no failure; {paths}"),
        Verdict::Faulty => format!("FAULTY: {paths}"),
        Verdict::Incomplete => format!("INCOMPLETE, so a fault may have been missed: {paths}"),
        Verdict::NothingExercised => {
            "NOTHING EXERCISED: the command reached no allocation that can fail".to_owned()
        }
        Verdict::Error => format!("STOPPED: {paths}"),
    }
}

/// Tells of each run as it is made.
pub(crate) struct Narrator {
    /// Standard output may be taken by the JSON.
    pub(crate) uses_stderr: bool,
}

impl Narrator {
    fn say(&self, text: &str) -> Result<()> {
        match self.uses_stderr {
            true => super::write_to(io::stderr(), text),
            false => super::write_to(io::stdout(), text),
        }
    }

    fn say_lines(&self, indent: &str, lines: &[String]) -> Result<()> {
        let line = |line: &String| self.say(&format!("{indent}{}\n", printable(line)));
        lines.iter().try_for_each(line)
    }

    pub(crate) fn title(&self, run: &Run) -> String {
        printable(&title(run))
    }

    pub(crate) fn begin(&self, run: &Run, runs_left: usize) -> Result<()> {
        if run.purpose == Purpose::Trial && io::stderr().is_terminal() {
            super::write_to(io::stderr(), format!("[{runs_left} left] "))?;
        }
        self.say(&format!("{}: ", self.title(run)))
    }

    pub(crate) fn break_off(&self) {
        // The run's own error matters more than one in printing.
        let _ = self.say("STOPPED\n");
    }

    /// `is_sound` is false if the check cannot go on after this run.
    pub(crate) fn end(&self, run: &Run, is_sound: bool) -> Result<()> {
        let verdict = match () {
            () if run.is_faulty() => "FAULTY",
            () if !is_sound => "STOPPED",
            () if !run.gaps.is_empty() => "INCOMPLETE",
            () if run.reached => "ok",
            () => not_failed(run),
        };
        self.say(&format!("{verdict}\n"))?;
        self.say_lines("    ", &details(run))
    }

    pub(crate) fn sum_up(&self, report: &Report) -> Result<()> {
        let mut lines = reach(&report.coverage);
        if let Some(run) = report
            .baseline
            .as_ref()
            .filter(|it| it.guarded + it.unguarded != 0)
        {
            let all = counted(run.guarded + run.unguarded, "allocation");
            lines.push(format!(
                "{} of {all} had guard pages in the first run",
                grouped(run.guarded)
            ));
        }
        lines.extend_from_slice(&report.notes);
        let missed = report.trials.iter().filter(|it| it.missed).count();
        if missed != 0 {
            lines.push(format!(
                "{} not taken, as only the first run got there; does the command do the same each time?",
                counted(missed as u64, "error path")
            ));
        }
        if !report.untried.is_empty() {
            let untried = counted(report.untried.len() as u64, "error path");
            lines.push(format!("{untried} not tried"));
        }
        lines.push(conclusion(report));
        self.say_lines("", &lines)
    }
}
