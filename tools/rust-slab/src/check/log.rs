// SPDX-License-Identifier: GPL-2.0

//! Finds rust_slab's reports, and the kernel's warnings and crashes, in lines of the log.

use super::finding::{Kind, Symptom, Trace};
use crate::symbols::{Address, Frame};

const OURS: &str = "rust_slab: ";
/// The most lines of the log that are kept with one finding.
const MOST_LINES: usize = 150;

/// The reports whose first frame is the instruction that faulted.
const ACCESSES: [&str; 3] = ["after free", "past the end", "before the start"];

/// Parts of rust_slab's complaints that name no caller, and that no heap counts.
const COMPLAINTS: [&str; 7] = [
    ": destroyed with ",
    ": never destroyed",
    ": its destructor is gone",
    ": outlives the module",
    "; the object leaks",
    "written to after its deferred free",
    "cannot create cache",
];

/// How the kernel's complaints begin. Its message about a failed allocation is none of them.
const HEADINGS: [(&str, Kind); 19] = [
    ("BUG: kernel NULL pointer", Kind::Crash),
    ("BUG: unable to handle", Kind::Crash),
    ("Unable to handle kernel", Kind::Crash),
    ("kernel BUG at", Kind::Crash),
    ("Oops", Kind::Crash),
    ("Internal error:", Kind::Crash),
    ("Kernel panic", Kind::Crash),
    ("rust_kernel: panicked", Kind::Crash),
    ("watchdog: BUG:", Kind::Hang),
    ("watchdog: CPU", Kind::Hang),
    ("INFO: task ", Kind::Hang),
    ("rcu: INFO: ", Kind::Hang),
    ("WARNING: ", Kind::Warning),
    ("BUG: ", Kind::Warning),
    ("BUG ", Kind::Warning),
    ("UBSAN: ", Kind::Warning),
    ("INFO: trying to register", Kind::Warning),
    ("[ BUG: ", Kind::Warning),
    ("usercopy: Kernel memory", Kind::Crash),
];

/// Memory that a module left behind, and that the kernel still points to.
#[derive(Debug, PartialEq)]
pub(super) struct Kept {
    pub(super) objects: u64,
    pub(super) bytes: u64,
    pub(super) kind: String,
    pub(super) site: String,
}

/// What a stretch of the log says.
#[derive(Default)]
pub(super) struct Reading {
    pub(super) symptoms: Vec<Symptom>,
    /// How many of them a heap has counted among its errors.
    pub(super) counted: u64,
    /// Whether the rate limit has hidden reports.
    pub(super) is_throttled: bool,
    /// The cause, if a heap could have no guard pages.
    pub(super) no_guards: Option<String>,
    pub(super) kept: Vec<Kept>,
}

/// A console puts the time, and perhaps the task, in brackets before each line.
pub(super) fn without_stamp(mut line: &str) -> &str {
    let is_stamp = |text: &str| {
        text.chars()
            .all(|it| it.is_ascii_digit() || " .TC".contains(it))
    };
    while let Some((_, rest)) = line
        .strip_prefix('[')
        .and_then(|it| it.split_once(']'))
        .filter(|it| is_stamp(it.0))
    {
        line = rest.strip_prefix(' ').unwrap_or(rest);
    }
    line
}

/// The frame that a line of a stack has. The unwinder marks its guesses with `?`.
pub(super) fn frame_in(line: &str) -> Option<(String, Address)> {
    let line = line.trim();
    let register = ["RIP: 0010:", "pc : "]
        .iter()
        .find_map(|it| line.strip_prefix(it));
    let (text, address) = match register.or(line.strip_suffix(" (P)")) {
        Some(text) => (text, Address::Instruction),
        None => (line, Address::Return),
    };
    let frame = Frame::parse(text);
    (frame.position.is_some() && !frame.function.contains(' ')).then(|| (text.to_owned(), address))
}

/// A heap or a cache is numbered while one from an earlier run has its name.
pub(super) fn unnumbered(text: &str) -> String {
    let mut parts = text.split('#');
    let first = parts.next().unwrap_or_default().to_owned();
    parts.fold(first, |text, part| {
        match part.trim_start_matches(|it: char| it.is_ascii_digit()) {
            rest if rest.len() < part.len() => text + rest,
            _ => text + "#" + part,
        }
    })
}

/// Splits the first line of a report into the words that are the same in each run, and the caller.
fn heading_of_report(text: &str) -> Option<(String, &str)> {
    let (front, caller) = text.rsplit_once(", caller ")?;
    let about_object = front
        .rsplit_once(", at offset ")
        .or(front.rsplit_once(", address "));
    let may_sleep = front
        .contains(": allocation that may sleep")
        .then_some(front);
    Some((
        unnumbered(about_object.map(|it| it.0).or(may_sleep)?),
        caller,
    ))
}

/// Reads a row of the list of what the kernel points to. Those of a heap have no kind, and are left out.
fn kept_in(text: &str) -> Option<Kept> {
    let (objects, rest) = text.strip_prefix("  ")?.split_once(" objects (")?;
    let (bytes, rest) = rest.split_once(" bytes) of ")?;
    let (kind, site) = rest.split_once(" from ")?;
    Some(Kept {
        objects: objects.parse().ok()?,
        bytes: bytes.parse().ok()?,
        kind: kind.to_owned(),
        site: site.to_owned(),
    })
}

/// Fills in a report from the lines after its first. Returns how many of them belong to it.
fn read_stacks(report: &mut Symptom, lines: &[&str]) -> usize {
    let mut trace: Option<&mut Trace> = None;
    for (index, &line) in lines.iter().enumerate() {
        if let Some(site) = line.strip_prefix("allocated at ") {
            report.allocated.extend(frame_in(site));
            trace = None;
        } else if line.starts_with("allocated by ") {
            trace = Some(&mut report.allocated);
        } else if line.starts_with("freed by ") {
            trace = Some(&mut report.freed);
        } else if line == "found in:" {
            report.stack.clear();
            trace = Some(&mut report.stack);
        } else if !line.starts_with([' ', '>']) && !line.starts_with("bytes by offset") {
            return index;
        } else if let Some(trace) = &mut trace {
            trace.extend(frame_in(line));
        }
    }
    lines.len()
}

impl Reading {
    pub(super) fn of(lines: &[impl AsRef<str>]) -> Self {
        let lines = lines.iter().map(AsRef::as_ref);
        let ours: Vec<&str> = lines
            .clone()
            .filter_map(|it| it.strip_prefix(OURS))
            .collect();
        let mut reading = Self::default();
        reading.read_ours(&ours);
        reading.read_kernels(lines.filter(|it| !it.starts_with(OURS)));
        reading
    }

    fn read_ours(&mut self, mut lines: &[&str]) {
        while let [line, rest @ ..] = lines {
            let mut taken = 0;
            if let Some((what, caller)) = heading_of_report(line) {
                let mut report = Symptom::new(Kind::Report, what);
                report.stack.extend(frame_in(caller));
                taken = read_stacks(&mut report, rest);
                let is_access = ACCESSES.iter().any(|it| report.what.ends_with(it));
                if let Some(first) = report.stack.first_mut().filter(|_| is_access) {
                    first.1 = Address::Instruction;
                }
                let log = lines[..=taken].iter().take(MOST_LINES);
                report.log = log.map(|it| format!("{OURS}{it}")).collect();
                self.symptoms.push(report);
                self.counted += 1;
            } else if COMPLAINTS.iter().any(|it| line.contains(it)) {
                self.symptoms.push(Symptom {
                    log: vec![format!("{OURS}{line}")],
                    ..Symptom::new(Kind::Report, unnumbered(line))
                });
            } else if line.contains(": the kernel still points to ") {
                let rows = rest.iter().take_while(|it| it.starts_with(' '));
                self.kept.extend(rows.filter_map(|it| kept_in(it)));
            } else if let Some((_, cause)) = line.split_once(": no guard pages: ") {
                self.no_guards = Some(cause.to_owned());
            }
            self.is_throttled |= line.starts_with("too many reports");
            lines = &rest[taken..];
        }
    }

    fn read_kernels<'a>(&mut self, lines: impl Iterator<Item = &'a str>) {
        let mut open: Option<Complaint> = None;
        for line in lines {
            let heading = HEADINGS.iter().find(|it| line.starts_with(it.0));
            if let Some(&(_, kind)) = heading {
                // An oops has several headings before its stack.
                let goes_on = |it: &Complaint| {
                    it.symptom.kind == Kind::Crash && kind == Kind::Crash && !it.has_trace
                };
                if !open.as_ref().is_some_and(goes_on) {
                    self.close(open.replace(Complaint::new(kind, line)));
                }
            }
            if open.as_mut().is_some_and(|it| !it.take(line)) {
                self.close(open.take());
            }
        }
        self.close(open);
    }

    fn close(&mut self, complaint: Option<Complaint>) {
        // A driver's own message may begin with the same word, but has no stack.
        let is_real = |it: &Complaint| it.has_trace || it.symptom.what.starts_with("Kernel panic");
        let Some(Complaint { symptom, .. }) = complaint.filter(is_real) else {
            return;
        };
        let has_crashed = self.symptoms.iter().any(|it| it.kind == Kind::Crash);
        if !(has_crashed && symptom.kind == Kind::Crash) {
            self.symptoms.push(symptom);
        }
    }
}

/// A complaint of the kernel's that is being read.
struct Complaint {
    symptom: Symptom,
    has_trace: bool,
}

impl Complaint {
    fn new(kind: Kind, heading: &str) -> Self {
        let what = heading.split(", CPU#").next().unwrap_or(heading);
        Self {
            symptom: Symptom::new(kind, what.to_owned()),
            has_trace: false,
        }
    }

    /// Returns whether more lines may belong to it.
    fn take(&mut self, line: &str) -> bool {
        let Symptom { stack, log, .. } = &mut self.symptom;
        let text = line.trim();
        // Such a message has a stack of its own, and is no fault.
        if !self.has_trace
            && (text.contains("allocation failure") || text.contains("vmalloc error"))
        {
            return false;
        }
        if log.len() < MOST_LINES {
            log.push(line.to_owned());
        }
        self.has_trace |= text.eq_ignore_ascii_case("Call Trace:");
        let frame = frame_in(line).filter(|it| self.has_trace || it.1 == Address::Instruction);
        // arm64 prints the first frame twice.
        stack.extend(frame.filter(|it| stack.last().is_none_or(|last| last.0 != it.0)));
        !(text == "</TASK>" || text.starts_with("---[ end"))
    }
}

#[cfg(test)]
mod tests;
