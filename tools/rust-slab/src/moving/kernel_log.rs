// SPDX-License-Identifier: GPL-2.0

//! The kernel's log.

use std::{
    fs::{self, File},
    io::{ErrorKind, Read, Seek, SeekFrom},
    os::unix::fs::OpenOptionsExt,
};

const KMSG: &str = "/dev/kmsg";
/// The kernel gives one record to each read, and needs room for all of it.
const LONGEST_RECORD: usize = 8192;
/// The kernel refuses to log much more than this from user space.
const LONGEST_MESSAGE: usize = 800;

/// Collects what the kernel logs from now on. A container may hide the log, and then this is empty.
pub(crate) struct Recording(Option<File>);

impl Recording {
    pub(crate) fn start() -> Self {
        let mut options = File::options();
        let log = options.read(true).custom_flags(libc::O_NONBLOCK).open(KMSG);
        let at_end = log.and_then(|mut log| log.seek(SeekFrom::End(0)).map(|_| log));
        Self(at_end.ok())
    }

    pub(crate) fn lines(self) -> Vec<String> {
        let (mut lines, mut buffer) = (Vec::new(), [0; LONGEST_RECORD]);
        let Some(mut log) = self.0 else {
            return lines;
        };
        loop {
            match log.read(&mut buffer) {
                Ok(length @ 1..) => {
                    let record = String::from_utf8_lossy(&buffer[..length]);
                    let text = record.split_once(';').and_then(|it| it.1.lines().next());
                    lines.extend(text.map(str::to_owned));
                }
                // Some records were overwritten. The next read gives the oldest that is left.
                Err(error) if error.kind() == ErrorKind::BrokenPipe => {}
                _ => return lines,
            }
        }
    }
}

/// Logs a warning. When the kernel has started us, our output goes nowhere else.
pub(crate) fn warn(message: &str) {
    let words: Vec<&str> = message.split_whitespace().collect();
    let mut line = format!("<4>rust-slab: {}", words.join(" ")).into_bytes();
    line.truncate(LONGEST_MESSAGE);
    line.push(b'\n');
    // The same message goes to standard error, so it is no loss if the log is hidden.
    let _ = fs::write(KMSG, line);
}
