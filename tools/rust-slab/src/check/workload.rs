// SPDX-License-Identifier: GPL-2.0

//! Runs the user's command.

use super::{finding::Trace, tasks};
use crate::{
    files::{in_memory, reason},
    interrupt, programs,
};
use anyhow::{anyhow, Context, Result};
use rustix::process::{kill_process_group, test_kill_process_group, Pid, Signal};
use std::{
    ffi::OsString,
    fs::File,
    io::{self, Read, Seek, SeekFrom},
    os::unix::process::CommandExt,
    path::PathBuf,
    process::{Command, Stdio},
    time::Duration,
};

/// The least time that a command gets to end once it is killed. It may be stuck in the kernel.
const DYING_TIME: Duration = Duration::from_secs(10);
/// How much of a failed command's output is shown.
const TAIL_BYTES: u64 = 2000;
const TAIL_LINES: usize = 10;

/// How one run of the command ended. Each text has the end of its output.
pub(super) enum Ending {
    Success,
    Failure(String),
    /// It ran out of time and was killed. The stack is there if it waited in one of the modules.
    Timeout(String, Option<Trace>),
    /// Some of it is still in the kernel, although it was killed.
    Unkillable(Trace),
}

pub(crate) struct Workload {
    program: PathBuf,
    arguments: Vec<OsString>,
    timeout: Duration,
}

fn last_lines(mut output: File) -> io::Result<Vec<String>> {
    let start = output.metadata()?.len().saturating_sub(TAIL_BYTES);
    let mut tail = Vec::new();
    output.seek(SeekFrom::Start(start))?;
    output.take(TAIL_BYTES).read_to_end(&mut tail)?;
    let text = String::from_utf8_lossy(&tail);
    let skipped = text.lines().count().saturating_sub(TAIL_LINES);
    Ok(text.lines().skip(skipped).map(str::to_owned).collect())
}

impl Workload {
    pub(crate) fn new(words: &[OsString], timeout: Duration) -> Result<Self> {
        let (program, arguments) = words.split_first().context("the command is missing")?;
        Ok(Self {
            program: programs::find(program)
                .with_context(|| format!("{} is not on the PATH", program.to_string_lossy()))?,
            arguments: arguments.to_vec(),
            timeout,
        })
    }

    /// Runs it once. `modules` are those in which it may hang.
    pub(super) fn run(&self, modules: &[String]) -> Result<Ending> {
        let output = in_memory(&[])?;
        let mut child = Command::new(&self.program)
            .args(&self.arguments)
            .stdin(Stdio::null())
            .stdout(output.try_clone()?)
            .stderr(output.try_clone()?)
            .process_group(0)
            .spawn()
            .map_err(|it| anyhow!("cannot run {}: {}", self.program.display(), reason(&it)))?;
        let mut status = None;
        let waited = interrupt::wait_until(self.timeout, || {
            interrupt::check()?;
            status = child.try_wait()?;
            Ok(status.is_some())
        });
        let group = Pid::from_child(&child);
        let tasks = || match test_kill_process_group(group) {
            Ok(()) => tasks::in_group(group.as_raw_nonzero().get()),
            Err(_) => Vec::new(),
        };
        let waiting = status
            .is_none()
            .then(|| tasks::waiting_in(&tasks(), modules));
        // What it left running would keep the module in use. This fails if nothing is left.
        let _ = kill_process_group(group, Signal::KILL);
        let has_ended = interrupt::wait_until(DYING_TIME.max(self.timeout / 2), || {
            Ok(child.try_wait()?.is_some() && tasks().is_empty())
        })?;
        waited?;
        if !has_ended {
            return Ok(Ending::Unkillable(tasks::stuck_in(&tasks(), modules)));
        }

        let tail = last_lines(output)?;
        let with_output = |trouble| [vec![trouble], tail].concat().join("\n  ");
        Ok(match status.map(|status| (status, status.code())) {
            Some((_, Some(0))) => Ending::Success,
            Some((_, Some(code))) => {
                Ending::Failure(with_output(format!("the command ended with status {code}")))
            }
            Some((status, None)) => {
                Ending::Failure(with_output(format!("the command ended with {status}")))
            }
            None => {
                let seconds = self.timeout.as_secs_f64();
                let trouble = format!("the command was still running after {seconds} s");
                Ending::Timeout(with_output(trouble), waiting.flatten())
            }
        })
    }
}
