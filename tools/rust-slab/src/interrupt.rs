// SPDX-License-Identifier: GPL-2.0

//! Ctrl-C, hang-ups and SIGTERM.
//!
//! A command that has something to undo calls [`defer`]. A signal then only sets a flag, which
//! [`check`] turns into an error, so the command cleans up as it does after any other failure.

use anyhow::Result;
use libc::{SIGHUP, SIGINT, SIGPIPE, SIGQUIT, SIGTERM, SIG_DFL, SIG_IGN};
use std::{
    fmt,
    process::ExitCode,
    sync::{
        atomic::{AtomicUsize, Ordering},
        Arc, LazyLock,
    },
    thread,
    time::{Duration, Instant},
};

const POLL_PERIOD: Duration = Duration::from_millis(20);

/// The number of the last signal, or 0.
static RECEIVED: LazyLock<Arc<AtomicUsize>> = LazyLock::new(Arc::default);

/// The error of a command that a signal has stopped.
#[derive(Debug)]
pub(crate) struct Interrupted(i32);

impl Interrupted {
    pub(crate) fn is_ctrl_c(&self) -> bool {
        self.0 == SIGINT
    }

    /// The status that a shell gives to a program which this signal killed.
    pub(crate) fn status(&self) -> ExitCode {
        ExitCode::from(128 + self.0 as u8)
    }
}

impl fmt::Display for Interrupted {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "stopped by signal {}", self.0)
    }
}

impl std::error::Error for Interrupted {}

fn is_ignored(signal: i32) -> bool {
    // SAFETY: All zeroes are a valid `sigaction`, and with no new action the call only fills it.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut action);
        action.sa_sigaction == SIG_IGN
    }
}

/// From here on, signals wait for [`check`]. One that is ignored, as under `nohup`, stays so.
pub(crate) fn defer() -> Result<()> {
    for signal in [SIGHUP, SIGINT, SIGQUIT, SIGTERM] {
        if !is_ignored(signal) {
            signal_hook::flag::register_usize(signal, RECEIVED.clone(), signal as usize)?;
        }
    }
    Ok(())
}

/// Lets the command end quietly under `| head`. This is for commands with nothing to undo.
pub(crate) fn end_with_reader() {
    // SAFETY: The default action runs none of our code.
    unsafe { libc::signal(SIGPIPE, SIG_DFL) };
}

/// Fails if a signal has come.
pub(crate) fn check() -> Result<()> {
    match RECEIVED.load(Ordering::SeqCst) {
        0 => Ok(()),
        signal => Err(Interrupted(signal as i32).into()),
    }
}

/// Asks `is_done` at once, and then now and again. Returns whether it said yes within `limit`.
///
/// Signals do not end the wait, so cleaning up can use it.
pub(crate) fn wait_until(
    limit: Duration,
    mut is_done: impl FnMut() -> Result<bool>,
) -> Result<bool> {
    let deadline = Instant::now() + limit;
    while !is_done()? {
        let left = deadline.saturating_duration_since(Instant::now());
        if left.is_zero() {
            return Ok(false);
        }
        thread::sleep(left.min(POLL_PERIOD));
    }
    Ok(true)
}

/// Sleeps, unless a signal comes.
pub(crate) fn sleep(time: Duration) -> Result<()> {
    wait_until(time, || check().map(|()| false)).map(drop)
}
