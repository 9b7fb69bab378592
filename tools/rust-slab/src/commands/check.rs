// SPDX-License-Identifier: GPL-2.0

//! `rust-slab check` and `rust-slab sweep`, which differ only in how they move the module.

use super::{
    arguments::{
        count, letters, seconds, size, KeyArguments, ModuleArguments, MoveArguments,
        SymbolArguments,
    },
    examples,
};
use crate::{
    check::{
        campaign::{Campaign, End, Progress},
        finding::Locator,
        lineup::Lineup,
        report::{Report, Verdict},
        runner::{Runner, KERNEL_CALLS},
        workload::Workload,
    },
    files::{self, cannot_write, read_if_present},
    interrupt::Interrupted,
    moving::{options::Move, plan::Dependencies, system::System},
    output::{self, json, junit, verdicts::Narrator},
    symbols::builds,
};
use anyhow::Result;
use clap::{Args, ValueHint};
use serde::Serialize;
use std::{
    ffi::OsString,
    path::{Path, PathBuf},
    process::ExitCode,
    time::Duration,
};

/// The exit status which asks for the same command once more, after a reboot.
const REBOOT: u8 = 6;
/// The letters of every check.
const ALL: &str = "FZPUQGLS";

/// Test a module with every check on, and then each of its error paths
///
/// This loads the module with every debugging option, runs COMMAND, unloads the module, and looks
/// for leaks of every kind. It does that again with the guard pages at the other end of the objects.
/// Then it does it once for each call site that allocated, and fails that site's first call. The
/// dependencies that are not loaded yet get the same checks, but their allocations do not fail.
///
/// A report of rust_slab's, a leak, a kernel warning, a crash and a hang are faults. Memory that
/// other code still points to is no leak. The end lists the allocation sites that were not reached.
///
/// The exit status is 0 if the module is clean, and 3 if it is faulty. It is 4 if no error path was
/// taken, 5 if no fault was found but one may have been missed, and 1 if the check could not be made.
///
/// The command must succeed while nothing fails, and must always leave the module unused. What it
/// leaves running is killed. A run that leaves memory behind leaves its heap too. rust_slab stays
/// loaded. A faulty error path can crash the kernel, so use a test machine.
#[derive(Args)]
#[command(after_help = examples![
    "rust-slab check bridge -- ip link add type bridge",
    "rust-slab check --junit result.xml ./my_driver.ko queues=4 -- ./test.sh",
    "rust-slab check ./my_pci.ko --with ./my_core.ko -- true     # loading alone",
])]
pub(super) struct Check {
    /// Use only these checks, as for load
    #[arg(long, value_name = "LETTERS", value_parser = letters)]
    debug: Option<String>,
    #[command(flatten)]
    key: KeyArguments,
    #[command(flatten)]
    common: Common,
}

/// Fail each allocation that a command reaches, and report faulty error paths
///
/// This is check with no debugging option unless you give one, and with the dependencies left on
/// SLUB. It judges in the same way, and has the same exit statuses; see "rust-slab check --help".
///
/// With --heap-only or --caches-only, only what the heap serves is failed. Unless the module is
/// attached, only the heap's leaks are found, and all that it still holds counts as one.
#[derive(Args)]
#[command(after_help = examples![
    "rust-slab sweep bridge -- ip link add type bridge",
    "rust-slab sweep --depth 3 ./my_driver.ko queues=4 -- true     # loading alone",
])]
pub(super) struct Sweep {
    #[command(flatten)]
    how: MoveArguments,
    #[command(flatten)]
    common: Common,
}

#[derive(Args)]
struct Common {
    /// Load this module too, and fail its allocations as well; it can be given several times
    ///
    /// This is for the other modules of the same driver, and for a dependency that allocates for it.
    #[arg(long, value_name = "NAME|FILE", value_hint = ValueHint::FilePath)]
    with: Vec<OsString>,
    /// Fail each of a site's first N allocations in turn, which tries the unwinding of loops
    #[arg(long, value_name = "N", value_parser = count, default_value = "1")]
    depth: usize,
    /// Kill the command after so long, in each run
    #[arg(long, value_name = "SECONDS", value_parser = seconds, default_value = "60")]
    timeout: Duration,
    /// Give the guard pages so much memory, in place of rust_slab's parameter guard_pool
    #[arg(long, value_name = "SIZE", value_parser = size)]
    guard_pool: Option<usize>,
    /// Print an object with verdict, status, error, coverage, notes, untried and the runs
    ///
    /// The first run is in "baseline", the others with no failure are in "controls", and the rest in
    /// "trials". Each has purpose, module, site, nth, location, reached, missed, findings, gaps, seconds,
    /// leaks and held (site, objects, bytes, kind), errors, reports, guarded and unguarded. A finding
    /// has kind, what, at, allocated, freed, stack and log. Each place has frame, function, file, line and source.
    /// The text goes to standard error.
    #[arg(long)]
    json: bool,
    /// Also write the result as JUnit XML, with a test case for each run
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
    /// Keep the progress in this file, so that the same command goes on after a crash and a reboot
    ///
    /// The run that the machine did not survive becomes a finding. If the kernel lives but is unfit
    /// for more, the exit status is 6, which asks for a reboot. The file is removed at the end.
    #[arg(long, value_name = "FILE")]
    state: Option<PathBuf>,
    /// What the kernel's console showed in the last boot, from which its crash is read
    #[arg(long, value_name = "FILE", requires = "state")]
    console: Option<PathBuf>,
    #[command(flatten)]
    symbols: SymbolArguments,
    #[command(flatten)]
    target: ModuleArguments,
    /// The command that exercises the module, and its arguments
    #[arg(last = true, required = true, value_hint = ValueHint::CommandName)]
    command: Vec<OsString>,
}

/// How the modules are moved.
struct Method {
    how: Move,
    guards_before: Option<Move>,
    dependencies: Dependencies,
}

#[derive(Serialize)]
struct Document<'a> {
    verdict: Verdict,
    status: u8,
    #[serde(flatten)]
    report: &'a Report,
}

/// Adds the options with which all of a module's allocations can fail.
fn failing_everything(mut how: Move) -> Move {
    how.checks.push("uncharged".to_owned());
    if how.attach == Some(true) && !how.caches_only && !how.no_hooks {
        how.heap_options.push(KERNEL_CALLS.to_owned());
    }
    how
}

impl Check {
    pub(super) fn run(self, root: &Path) -> Result<ExitCode> {
        let key = self.key.to_key()?;
        let with = |letters: &str| {
            failing_everything(Move {
                checks: vec![format!("debug={letters}")],
                attach: Some(true),
                key: key.clone(),
                ..Move::default()
            })
        };
        let letters = match self.debug.as_deref() {
            None | Some("ALL") => ALL,
            Some(letters) => letters,
        };
        let method = Method {
            how: with(letters),
            guards_before: letters
                .contains('G')
                .then(|| with(&letters.replace('G', "B"))),
            dependencies: Dependencies::MovedIfPossible,
        };
        self.common.run(root, method)
    }
}

impl Sweep {
    pub(super) fn run(self, root: &Path) -> Result<ExitCode> {
        let method = Method {
            how: failing_everything(self.how.to_move()?),
            guards_before: None,
            dependencies: Dependencies::Stock,
        };
        self.common.run(root, method)
    }
}

impl Common {
    /// An init or exit function gets the command's time. At rmmod, all memory may be scanned too.
    fn time_limit(&self) -> Duration {
        let memory = rustix::system::sysinfo();
        let gibibytes = (memory.totalram * u64::from(memory.mem_unit)) >> 30;
        self.timeout + Duration::from_secs(30 + 10 * gibibytes)
    }

    /// What must be the same for a later boot to go on.
    fn identity(&self, lineup: &Lineup<'_>, how: &Move) -> String {
        let id = |note| builds::id_in(note).unwrap_or_default();
        let builds: Vec<_> = lineup
            .subjects
            .iter()
            .map(|it| (&it.name, id(it.build_note())))
            .collect();
        let arguments = (&self.target.parameters, &self.command, self.depth);
        format!(
            "{builds:?} {arguments:?} {:?}",
            (&how.checks, &how.heap_options)
        )
    }

    /// Makes the runs. Whatever happens, `report` has those that were made.
    fn check(
        &self,
        root: &Path,
        method: Method,
        narrator: &Narrator,
        report: &mut Report,
    ) -> Result<End> {
        let mut system = System::new(root)?;
        system.time_limit = Some(self.time_limit());
        system.check_may_load()?;
        let workload = Workload::new(&self.command, self.timeout)?;
        let names: Vec<&OsString> = [&self.target.module]
            .into_iter()
            .chain(&self.with)
            .collect();
        let (how, parameters) = (method.how, &self.target.parameters);
        let lineup = Lineup::new(&system, &names, parameters, &how, method.dependencies)?;
        let mut locator = Locator {
            symbols: self.symbols.open(root)?,
            modules: lineup.names(),
        };
        lineup.members().for_each(|it| locator.symbols.expect(it));
        let mut progress = Progress::open(self.state.as_deref(), self.identity(&lineup, &how))?;
        let console = self.console.as_deref().map(read_if_present).transpose()?;

        lineup.load_rust_slab()?;
        let mut campaign = Campaign {
            lineup: &lineup,
            runner: Runner::new(&lineup, workload, self.guard_pool.map(|it| it as u64))?,
            locator: &mut locator,
            narrator,
            how,
            guards_before: method.guards_before,
            depth: self.depth as u64,
            state: self.state.clone(),
            console: console.unwrap_or_default(),
        };
        let end = campaign.carry_on(&mut progress);
        drop(campaign);
        *report = progress.report;
        report.module.clone_from(&lineup.subjects[0].name);
        let unmoved = lineup.unmoved().join(", ");
        if method.dependencies != Dependencies::Stock && !unmoved.is_empty() {
            let note =
                format!("not checked, as they were loaded already or cannot be moved: {unmoved}");
            report.notes.push(note);
        }
        if !matches!(end, Ok(End::Reboot)) {
            locator.symbols.say_what_is_missing();
        }
        let undone = match end {
            Ok(End::Reboot | End::Stopped) => Ok(()),
            _ => lineup.unload_the_rest(),
        };
        end.and_then(|end| undone.map(|()| end))
    }

    fn write_junit(&self, report: &Report) -> Result<()> {
        let Some(path) = &self.junit else {
            return Ok(());
        };
        files::replace(path, junit::document(report).as_bytes())
            .map_err(|it| cannot_write(path, &it))
    }

    fn run(&self, root: &Path, method: Method) -> Result<ExitCode> {
        let narrator = Narrator {
            uses_stderr: self.json,
        };
        let mut report = Report {
            module: self.target.module.to_string_lossy().into_owned(),
            error: Some("the check did not get to its end".to_owned()),
            ..Report::default()
        };
        // If the machine goes down, the file must not be that of an earlier check.
        self.write_junit(&report)?;
        let end = self.check(root, method, &narrator, &mut report);
        match end {
            Ok(End::Reboot) => {
                output::note(
                    "the kernel is unfit for more; reboot, and give the same command again",
                );
                return Ok(ExitCode::from(REBOOT));
            }
            Ok(End::Stopped) => report
                .notes
                .push("the kernel is unfit for another run; reboot".to_owned()),
            Ok(End::Done) => {}
            Err(error) if error.is::<Interrupted>() => return Err(error),
            Err(error) => report.error = Some(format!("{error:#}")),
        }
        self.write_junit(&report)?;
        report.error.iter().for_each(|error| output::note(error));
        let (verdict, report) = (report.verdict(), &report);
        if verdict != Verdict::Error {
            narrator.sum_up(report)?;
        }
        let status = verdict as u8;
        if self.json {
            json::print(&Document {
                verdict,
                status,
                report,
            })?;
        }
        Ok(ExitCode::from(status))
    }
}
