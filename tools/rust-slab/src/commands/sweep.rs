// SPDX-License-Identifier: GPL-2.0

//! `rust-slab sweep`.

use super::{
    arguments::{count, seconds, ModuleArguments, MoveArguments},
    examples, FOUND_FAULTS,
};
use crate::{
    moving::{
        loader, parameters,
        plan::{self, Plan},
        system::System,
        RUST_SLAB,
    },
    observe::{stacks::HEAP, Kernel},
    output::{
        self, json,
        text::{counted, grouped, printable},
    },
    sweep::{
        judge::{faults_to_try, Trial},
        workload::Workload,
        Sweep as Runner,
    },
};
use anyhow::{bail, ensure, Result};
use clap::{Args, ValueHint};
use serde::Serialize;
use std::{
    ffi::OsString,
    io::{self, IsTerminal},
    path::Path,
    process::ExitCode,
    time::Duration,
};

/// Fail each allocation that a command reaches, and report faulty error paths
///
/// This loads the module, runs COMMAND and unloads the module, to learn which call sites allocate.
/// Then it does the same once for each of those sites, and fails the site's first allocation. It
/// reports what each run leaks, and the bugs found, beyond those of the first run. Only what the heap
/// serves is failed, but leaks of every kind are found, unless you give --heap-only.
///
/// The command must succeed in the first run, and must always leave the module unused. What it
/// leaves running is killed. A run that leaves memory behind leaves its heap too. rust_slab
/// stays loaded. A faulty error path can crash the kernel, so use a test machine.
#[derive(Args)]
#[command(after_help = examples![
    "rust-slab sweep bridge -- ip link add type bridge",
    "rust-slab sweep --depth 3 ./my_driver.ko queues=4 -- true     # loading alone",
])]
pub(super) struct Sweep {
    #[command(flatten)]
    how: MoveArguments,
    /// Fail each of a site's first N allocations in turn, which tries the unwinding of loops
    #[arg(long, value_name = "N", value_parser = count, default_value = "1")]
    depth: usize,
    /// Kill the command after so long, in each run
    #[arg(long, value_name = "SECONDS", value_parser = seconds, default_value = "60")]
    timeout: Duration,
    /// Print an object with the first run in "baseline" and the others in "trials"
    ///
    /// Each run has the keys site, nth, reached, leaks (site, objects, bytes, kind), errors and reports.
    /// The progress goes to standard error.
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    target: ModuleArguments,
    /// The command that exercises the module, and its arguments
    #[arg(last = true, required = true, value_hint = ValueHint::CommandName)]
    command: Vec<OsString>,
}

#[derive(Serialize)]
struct Document {
    module: String,
    baseline: Trial,
    trials: Vec<Trial>,
}

fn verdict(trial: &Trial) -> String {
    let mut findings = Vec::new();
    for leak in &trial.leaks {
        let objects = counted(leak.objects.unsigned_abs(), "object");
        let bytes = grouped(leak.bytes.max(0).unsigned_abs());
        let kind = match &*leak.kind {
            HEAP => String::new(),
            kind => format!(" of {kind}"),
        };
        findings.push(format!(
            "leaks {objects} ({bytes} bytes){kind} from {}",
            leak.site
        ));
    }
    findings.extend_from_slice(&trial.reports);
    if trial.errors > trial.reports.len() as u64 {
        findings.push(format!(
            "{} in all; see dmesg",
            counted(trial.errors, "error")
        ));
    }
    if !findings.is_empty() {
        let lines: Vec<String> = findings.iter().map(|line| printable(line)).collect();
        format!("FAULTY\n    {}", lines.join("\n    "))
    } else if trial.reached {
        "ok".to_owned()
    } else {
        "not failed: it was not reached, or may not fail".to_owned()
    }
}

impl Sweep {
    fn say(&self, text: &str) -> Result<()> {
        match self.json {
            true => output::write_to(io::stderr(), text),
            false => output::write_to(io::stdout(), text),
        }
    }

    fn try_all(&self, runner: &Runner<'_>) -> Result<Document> {
        runner.kernel.check_debugfs()?;
        let usual = runner.run(None)?;
        if let Some(trouble) = &usual.trouble {
            bail!("even with no allocation failing, {trouble}");
        }
        let baseline = Trial::baseline(&usual);
        self.say(&format!("with no failure: {}\n", verdict(&baseline)))?;
        if usual.sites.is_empty() {
            self.say("the module allocated nothing, so there is nothing to fail\n")?;
        }

        let faults = faults_to_try(&usual, self.depth as u64);
        let (total, mut trials) = (faults.len(), Vec::new());
        for fault in faults {
            if io::stderr().is_terminal() {
                output::write_to(io::stderr(), format!("[{}/{total}] ", trials.len() + 1))?;
            }
            let which = match self.depth {
                1 => String::new(),
                _ => format!(", allocation {}", fault.nth),
            };
            // Said first, so that the site is known if its error path takes the kernel down.
            self.say(&format!("failing {}{which}: ", printable(&fault.site)))?;
            let outcome = runner.run(Some(&fault)).inspect_err(|_| {
                // The run's own error matters more than one in printing.
                let _ = self.say("STOPPED\n");
            })?;
            let trial = Trial::new(fault, &outcome, &usual);
            self.say(&format!("{}\n", verdict(&trial)))?;
            trials.push(trial);
        }
        Ok(Document {
            module: runner.module.name.clone(),
            baseline,
            trials,
        })
    }

    /// Loads what the module needs, tries all faults, and unloads all of that but rust_slab.
    fn sweep(&self, system: &System) -> Result<Document> {
        let how = self.how.to_move()?;
        system.check_may_load()?;
        let workload = Workload::new(&self.command, self.timeout)?;
        let located = system.locate(&self.target.module)?;
        let module = plan::open_to_load(system, &located)?;
        ensure!(
            module.defines("cleanup_module") || !module.defines("init_module"),
            "{} can never be unloaded, so it cannot be swept",
            module.name
        );
        let parameters = parameters::join(located.options, &self.target.parameters);
        let mut plan = Plan::new(system)?;
        plan.add(&module, &how, parameters.clone(), located.by_name)?;
        let needed = plan.steps.split(|step| step.name == module.name).next();

        let mut loaded = loader::carry_out(system, needed.unwrap_or_default())?;
        loaded.keep(RUST_SLAB);
        let document = Kernel::new(&system.root).and_then(|kernel| {
            self.try_all(&Runner {
                system,
                kernel,
                module,
                how,
                parameters,
                workload,
            })
        });
        let undone = loaded.undo();
        document.and_then(|document| undone.map(|()| document))
    }

    pub(super) fn run(self, root: &Path) -> Result<ExitCode> {
        let document = self.sweep(&System::new(root)?)?;
        let count = |test: fn(&Trial) -> bool| document.trials.iter().filter(|it| test(it)).count();
        let (taken, faulty) = (count(|trial| trial.reached), count(Trial::is_faulty));
        let taken = counted(taken as u64, "error path");
        self.say(&format!("{taken} taken, {faulty} faulty\n"))?;
        if self.json {
            json::print(&document)?;
        }
        Ok(match faulty != 0 || document.baseline.is_faulty() {
            true => ExitCode::from(FOUND_FAULTS),
            false => ExitCode::SUCCESS,
        })
    }
}
