// SPDX-License-Identifier: GPL-2.0

//! The command in a terminal of 80 by 24.

use crate::fixture::Fixture;
use rustix::{
    process::{kill_process, Pid, Signal},
    pty::{ioctl_tiocgptpeer, openpt, unlockpt, OpenptFlags},
    termios::{tcsetwinsize, Winsize},
};
use std::{
    fs::File,
    io::Read,
    os::unix::process::CommandExt,
    process::Child,
    sync::mpsc::{channel, Receiver},
    thread,
    time::Duration,
};

pub const LEAVE_ALTERNATE_SCREEN: &str = "\x1b[?1049l";

pub struct Terminal {
    child: Child,
    output: Receiver<Vec<u8>>,
}

impl Terminal {
    pub fn start(fixture: &Fixture, line: &str) -> Self {
        let flags = OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC;
        let mut ours = File::from(openpt(flags).unwrap());
        unlockpt(&ours).unwrap();
        let theirs = ioctl_tiocgptpeer(&ours, flags).unwrap();
        let size = Winsize {
            ws_row: 24,
            ws_col: 80,
            ws_xpixel: 0,
            ws_ypixel: 0,
        };
        tcsetwinsize(&theirs, size).unwrap();

        let mut command = fixture.command(line);
        command.stdout(theirs.try_clone().unwrap()).stderr(theirs);
        // SAFETY: `signal` may be called after a fork. A shell's background jobs ignore SIGINT.
        unsafe {
            command.pre_exec(|| {
                libc::signal(libc::SIGINT, libc::SIG_DFL);
                Ok(())
            })
        };
        let (sender, output) = channel();
        thread::spawn(move || {
            let mut buffer = [0; 4096];
            while let Ok(length @ 1..) = ours.read(&mut buffer) {
                let _ = sender.send(buffer[..length].to_vec());
            }
        });
        let child = command.spawn().unwrap();
        Self { child, output }
    }

    pub fn watch(fixture: &Fixture, line: &str) -> Self {
        Self::start(fixture, &format!("{line} --watch --interval=0.05"))
    }

    /// Returns what came since the last call.
    #[track_caller]
    pub fn wait_for(&self, text: &str) -> String {
        let mut seen = Vec::new();
        while !String::from_utf8_lossy(&seen).contains(text) {
            let more = self.output.recv_timeout(Duration::from_secs(120));
            let is_hopeless = more.is_err() || seen.len() > 1 << 18;
            assert!(
                !is_hopeless,
                "no {text:?} in {:?}",
                String::from_utf8_lossy(&seen)
            );
            seen.extend(more.unwrap());
        }
        String::from_utf8_lossy(&seen).into_owned()
    }

    pub fn send(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    pub fn status(mut self) -> Option<i32> {
        self.child.wait().unwrap().code()
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
