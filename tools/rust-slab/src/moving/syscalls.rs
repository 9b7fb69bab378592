// SPDX-License-Identifier: GPL-2.0

//! The system calls that load and unload modules.
//!
//! They run a module's own code, and an oops there kills the calling task. So each is made in a
//! child process, and we live to report it.

use crate::files::in_memory;
use anyhow::Result;
use rustix::{
    io::retry_on_intr,
    process::{waitpid, Pid, WaitOptions},
    system::{delete_module, finit_module},
};
use std::{
    ffi::CString,
    io::{self, ErrorKind, Read},
    os::{fd::AsRawFd, unix::net::UnixStream},
    time::Duration,
};

pub(super) use rustix::io::Errno;

pub(super) enum Outcome {
    Done,
    Failed(Errno),
    Crashed,
    /// The child with this process ID has not come back in time.
    Hung(i32),
}

/// `call` must not allocate or take a lock: another thread may have held it at the fork.
fn in_child(limit: Option<Duration>, call: impl FnOnce() -> Result<(), Errno>) -> Result<Outcome> {
    let (mut reader, writer) = UnixStream::pair()?;
    reader.set_read_timeout(limit)?;
    // SAFETY: The child makes only system calls, and ends without running any destructor.
    let child = match unsafe { libc::fork() } {
        ..0 => return Err(io::Error::last_os_error().into()),
        0 => {
            // If it hangs, whoever reads our output must not wait for it.
            for output in [libc::STDOUT_FILENO, libc::STDERR_FILENO] {
                // SAFETY: The child prints nothing, and opens no file that could get the number.
                unsafe { libc::close(output) };
            }
            let code = call().err().map_or(0, Errno::raw_os_error);
            let _ = rustix::io::write(&writer, &code.to_ne_bytes());
            // SAFETY: `_exit` is safe to call after a fork.
            unsafe { libc::_exit(0) }
        }
        child => child,
    };
    drop(writer);
    let mut code = [0; size_of::<i32>()];
    let answer = reader.read_exact(&mut code);
    if answer
        .as_ref()
        .is_err_and(|it| it.kind() == ErrorKind::WouldBlock)
    {
        return Ok(Outcome::Hung(child));
    }
    // This fails only if whoever started us has SIGCHLD ignored, and then nothing is left to reap.
    let _ = retry_on_intr(|| waitpid(Pid::from_raw(child), WaitOptions::empty()));
    Ok(match answer.map(|()| i32::from_ne_bytes(code)) {
        Ok(0) => Outcome::Done,
        Ok(code) => Outcome::Failed(Errno::from_raw_os_error(code)),
        Err(_) => Outcome::Crashed,
    })
}

pub(super) fn insert(image: &[u8], parameters: &[u8], limit: Option<Duration>) -> Result<Outcome> {
    let (file, parameters) = (in_memory(image)?, CString::new(parameters)?);
    in_child(limit, || finit_module(&file, &parameters, 0))
}

pub(super) fn remove(name: &str, limit: Option<Duration>) -> Result<Outcome> {
    let name = CString::new(name)?;
    in_child(limit, || delete_module(&name, libc::O_NONBLOCK))
}

/// Asks the kernel whether it would load `image`, whose dependencies must be loaded.
///
/// Only the kernel knows all the keys that it trusts and has revoked, and it has no call for the
/// question. But `load_module()` checks the signature first, and copies the parameters before it
/// runs any of the module's code. With parameters at a bad address, a module that passed ends in
/// `EFAULT`, or in `EEXIST` if one of its name is loaded.
pub(super) fn would_load(image: &[u8]) -> Result<Result<(), Errno>> {
    let file = in_memory(image)?;
    // SAFETY: The kernel checks the address, and writes nothing to our memory.
    unsafe { libc::syscall(libc::SYS_finit_module, file.as_raw_fd(), usize::MAX, 0) };
    Ok(match Errno::from_io_error(&io::Error::last_os_error()) {
        Some(Errno::FAULT | Errno::EXIST) => Ok(()),
        other => Err(other.unwrap_or(Errno::INVAL)),
    })
}
