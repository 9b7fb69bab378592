// SPDX-License-Identifier: GPL-2.0

//! The kernel's log.

use anyhow::{ensure, Result};
use std::{
    fs::{self, File},
    io::{ErrorKind, Read, Seek, SeekFrom},
    os::unix::fs::OpenOptionsExt,
    panic::resume_unwind,
    sync::mpsc::{self, RecvTimeoutError},
    thread::{self, JoinHandle},
    time::Duration,
};

const KMSG: &str = "/dev/kmsg";
/// The kernel gives one record to each read, and needs room for all of it.
const LONGEST_RECORD: usize = 8192;
/// The kernel refuses to log much more than this from user space.
const LONGEST_MESSAGE: usize = 800;
const MOST_LINES: usize = 1 << 20;
const READ_PERIOD: Duration = Duration::from_millis(20);

/// Collects what the kernel logs from now on. A container may hide the log, and then this is empty.
pub(crate) struct Recording(Option<File>);

/// A stretch of the log.
#[derive(Default)]
pub(crate) struct Stretch {
    pub(crate) lines: Vec<String>,
    /// Whether some lines were overwritten before they were read, or were too many to keep.
    pub(crate) has_holes: bool,
}

/// A recording that is read all the time, since the kernel keeps only the last thousand lines or so.
pub(crate) struct Follower {
    stop: mpsc::Sender<()>,
    reader: JoinHandle<Stretch>,
}

impl Follower {
    pub(crate) fn start() -> Result<Self> {
        let mut recording = Recording::start();
        ensure!(
            recording.0.is_some(),
            "cannot read the kernel's log in {KMSG}"
        );
        let (stop, stopped) = mpsc::channel();
        let reader = thread::Builder::new().spawn(move || {
            let mut stretch = Stretch::default();
            while stopped.recv_timeout(READ_PERIOD) == Err(RecvTimeoutError::Timeout) {
                recording.read_into(&mut stretch);
            }
            recording.read_into(&mut stretch);
            stretch
        })?;
        Ok(Self { stop, reader })
    }

    pub(crate) fn finish(self) -> Stretch {
        drop(self.stop);
        self.reader
            .join()
            .unwrap_or_else(|panic| resume_unwind(panic))
    }
}

/// The lines of a record that the kernel itself wrote. Programs can write to the log too.
fn lines_in(record: &str) -> Option<impl Iterator<Item = &str>> {
    let (header, text) = record.split_once(';')?;
    let facility = header.split(',').next()?.parse::<u32>().ok()? >> 3;
    (facility == 0).then_some(text.lines().next()?.split_terminator("\\x0a"))
}

impl Recording {
    pub(crate) fn start() -> Self {
        let mut options = File::options();
        let log = options.read(true).custom_flags(libc::O_NONBLOCK).open(KMSG);
        let at_end = log.and_then(|mut log| log.seek(SeekFrom::End(0)).map(|_| log));
        Self(at_end.ok())
    }

    pub(crate) fn lines(mut self) -> Vec<String> {
        let mut stretch = Stretch::default();
        self.read_into(&mut stretch);
        stretch.lines
    }

    fn read_into(&mut self, stretch: &mut Stretch) {
        let mut buffer = [0; LONGEST_RECORD];
        let Some(log) = &mut self.0 else {
            return;
        };
        loop {
            match log.read(&mut buffer) {
                Ok(1..) if stretch.lines.len() >= MOST_LINES => {
                    stretch.has_holes = true;
                    return;
                }
                Ok(length @ 1..) => {
                    let record = String::from_utf8_lossy(&buffer[..length]);
                    let lines = lines_in(&record).into_iter().flatten();
                    stretch.lines.extend(lines.map(str::to_owned));
                }
                // Some records were overwritten. The next read gives the oldest that is left.
                Err(error) if error.kind() == ErrorKind::BrokenPipe => stretch.has_holes = true,
                _ => return,
            }
        }
    }
}

fn write(level: u8, message: &str) {
    let words: Vec<&str> = message.split_whitespace().collect();
    let mut line = format!("<{level}>rust-slab: {}", words.join(" ")).into_bytes();
    line.truncate(LONGEST_MESSAGE);
    line.push(b'\n');
    // The same message goes to our output, so it is no loss if the log is hidden.
    let _ = fs::write(KMSG, line);
}

/// Logs a warning. When the kernel has started us, our output goes nowhere else.
pub(crate) fn warn(message: &str) {
    write(4, message);
}

/// Logs what is about to be done, for whoever reads the console after a crash.
pub(crate) fn announce(message: &str) {
    write(5, message);
}
