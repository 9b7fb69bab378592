// SPDX-License-Identifier: GPL-2.0

//! Finds where in the kernel a task hangs.

use super::{finding::Trace, log::frame_in};
use crate::{files::names_in, moving::kernel_log::Recording, symbols::Frame};
use std::{
    fs,
    path::{Path, PathBuf},
};

fn numbered_folders(folder: &Path) -> impl Iterator<Item = PathBuf> + '_ {
    let names = names_in(folder).unwrap_or_default().into_iter();
    names
        .filter(|it| it.parse::<u32>().is_ok())
        .map(|it| folder.join(it))
}

/// The state and the process group of a task. Its name, which comes before them, may have spaces.
fn state_of(task: &Path) -> Option<(String, i32)> {
    let stat = fs::read(task.join("stat")).ok()?;
    let stat = String::from_utf8_lossy(&stat);
    let mut fields = stat.rsplit_once(')')?.1.split_whitespace();
    Some((fields.next()?.to_owned(), fields.nth(1)?.parse().ok()?))
}

/// The folders in `/proc` of the threads of a process group that have not ended.
pub(super) fn in_group(group: i32) -> Vec<PathBuf> {
    let mut tasks = Vec::new();
    for process in numbered_folders(Path::new("/proc")) {
        if state_of(&process).is_some_and(|it| it.1 == group) {
            tasks.extend(numbered_folders(&process.join("task")));
        }
    }
    tasks.retain(|task| state_of(task).is_some_and(|it| it.0 != "Z"));
    tasks
}

fn passes_through(trace: &Trace, modules: &[String]) -> bool {
    let mut names = trace.iter().filter_map(|it| Frame::parse(&it.0).module);
    names.any(|name| modules.iter().any(|it| it == name))
}

fn stack_of(task: &Path) -> Trace {
    let text = fs::read_to_string(task.join("stack")).unwrap_or_default();
    let frames = text.lines().filter_map(|line| line.split_once("] "));
    frames.filter_map(|it| frame_in(it.1)).collect()
}

/// The stack of one of these tasks that waits in one of `modules`.
pub(super) fn waiting_in(tasks: &[PathBuf], modules: &[String]) -> Option<Trace> {
    let mut stacks = tasks.iter().map(|task| stack_of(task));
    stacks.find(|stack| passes_through(stack, modules))
}

/// The stack of a CPU that runs code of `modules`. `/proc` has none for a task that is running.
fn running_in(modules: &[String]) -> Option<Trace> {
    let log = Recording::start();
    fs::write("/proc/sysrq-trigger", "l").ok()?;
    let lines = log.lines();
    let of_cpus = lines.split(|line| line.contains("backtrace for cpu"));
    let mut stacks = of_cpus.map(|lines| lines.iter().filter_map(|it| frame_in(it)).collect());
    stacks.find(|stack| passes_through(stack, modules))
}

/// The most telling stack for tasks that cannot be killed.
pub(super) fn stuck_in(tasks: &[PathBuf], modules: &[String]) -> Trace {
    let own = waiting_in(tasks, modules).or_else(|| running_in(modules));
    own.or_else(|| Some(stack_of(tasks.first()?)))
        .unwrap_or_default()
}
