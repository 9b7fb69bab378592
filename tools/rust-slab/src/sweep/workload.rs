// SPDX-License-Identifier: GPL-2.0

//! Runs the user's command.

use crate::{
    files::{in_memory, reason},
    interrupt, programs,
};
use anyhow::{anyhow, Context, Result};
use rustix::process::{kill_process_group, Pid, Signal};
use std::{
    ffi::OsString,
    fs::File,
    io::{self, Read, Seek, SeekFrom},
    os::unix::process::CommandExt,
    path::PathBuf,
    process::{Command, Stdio},
    time::Duration,
};

/// How long a command that was killed may take to end. It may be stuck in the kernel.
const DYING_TIME: Duration = Duration::from_secs(5);
/// How much of a failed command's output is shown.
const TAIL_BYTES: u64 = 2000;
const TAIL_LINES: usize = 10;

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

    /// Returns how the command failed, with the end of its output, or `None` if it succeeded.
    pub(super) fn run(&self) -> Result<Option<String>> {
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
        // What it left running would keep the module in use. This fails if nothing is left.
        let _ = kill_process_group(Pid::from_child(&child), Signal::KILL);
        interrupt::wait_until(DYING_TIME, || Ok(child.try_wait()?.is_some()))?;
        waited?;

        let trouble = match status.map(|status| (status, status.code())) {
            Some((_, Some(0))) => return Ok(None),
            Some((_, Some(code))) => format!("the command ended with status {code}"),
            Some((status, None)) => format!("the command ended with {status}"),
            None => {
                let seconds = self.timeout.as_secs_f64();
                format!("the command was still running after {seconds} s")
            }
        };
        Ok(Some(
            [vec![trouble], last_lines(output)?].concat().join("\n  "),
        ))
    }
}
