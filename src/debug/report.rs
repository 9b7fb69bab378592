// SPDX-License-Identifier: GPL-2.0

//! Counting and printing a client's bugs. Any context.

use super::{
    record::{Event, Stamp},
    settings::{PANIC_ON_ERROR, REPORT_BURST},
};
use crate::{
    account::Tracker,
    policy::name::Name,
    slab::{Mark, Misuse, SlotView},
    sys::{
        context,
        memory::Bytes,
        stack::{hashed, symbol, Stack, Text},
    },
};
use core::{
    fmt,
    sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed},
};
use kernel::{prelude::*, sync::Arc};

/// A kind of bug. Each has a count in sysfs.
#[derive(Clone, Copy)]
pub(crate) enum Fault {
    DoubleFree,
    InteriorFree,
    WrongCacheFree,
    ForeignFree,
    DamagedLink,
    RedZone,
    Poison,
}

/// Counts and logs the bugs of one cache's client, under the cache's name.
pub(crate) struct Reporter {
    pub(crate) name: Name,
    counts: [AtomicUsize; Fault::Poison as usize + 1],
    /// The cache's link to a module's heap, if it has one. The heap's account counts the bugs too,
    /// and knows the call site of each object.
    tracker: Option<Arc<Tracker>>,
}

/// The memory that a report is about.
#[derive(Clone, Copy)]
struct Subject<'a> {
    object: usize,
    offset: Option<isize>,
    slot: Option<SlotView<'a>>,
    mark: Option<Mark>,
}

impl Reporter {
    /// Makes a reporter whose reports start with `name`.
    pub(crate) const fn new(name: Name, tracker: Option<Arc<Tracker>>) -> Self {
        Self {
            name,
            tracker,
            counts: [const { AtomicUsize::new(0) }; Fault::Poison as usize + 1],
        }
    }

    /// Returns the number of bugs of one kind so far, printed or not.
    pub(crate) fn count(&self, fault: Fault) -> usize {
        self.counts
            .get(fault as usize)
            .map_or(0, |count| count.load(Relaxed))
    }

    /// Returns the number of bugs of all kinds so far.
    pub(crate) fn total(&self) -> usize {
        self.counts.iter().map(|count| count.load(Relaxed)).sum()
    }

    /// Reports damage, or a bad free, at `offset` from the object in `slot`.
    #[cold]
    pub(crate) fn in_slot(
        &self,
        fault: Fault,
        what: fmt::Arguments<'_>,
        slot: SlotView<'_>,
        offset: isize,
    ) {
        self.report(
            fault,
            what,
            Subject {
                object: slot.address(),
                offset: Some(offset),
                slot: Some(slot),
                mark: slot.mark,
            },
        );
    }

    /// Reports a bad free at `offset` from `object`. A large allocation has no `slot`.
    #[cold]
    pub(crate) fn misuse(
        &self,
        misuse: Misuse,
        object: usize,
        offset: isize,
        slot: Option<SlotView<'_>>,
        mark: Option<Mark>,
    ) {
        let (fault, what) = match misuse {
            Misuse::DoubleFree => (Fault::DoubleFree, "double free"),
            Misuse::Interior => (Fault::InteriorFree, "free of an interior pointer"),
        };
        self.report(
            fault,
            format_args!("{what}"),
            Subject {
                object,
                offset: Some(offset),
                slot,
                mark,
            },
        );
    }

    /// Reports a bad free of something that lies in no slab.
    #[cold]
    pub(crate) fn elsewhere(&self, fault: Fault, what: fmt::Arguments<'_>, address: usize) {
        self.report(
            fault,
            what,
            Subject {
                object: address,
                offset: None,
                slot: None,
                mark: None,
            },
        );
    }

    /// Counts a bug, prints it if the rate limit allows, and panics if `panic_on_error` is set.
    fn report(&self, fault: Fault, what: fmt::Arguments<'_>, subject: Subject<'_>) {
        if let Some(count) = self.counts.get(fault as usize) {
            count.fetch_add(1, Relaxed);
        }
        if let Some(tracker) = &self.tracker {
            tracker.account.errors.add();
        }
        let halt = PANIC_ON_ERROR.load(Relaxed);
        if halt || may_print() {
            self.print(what, subject);
        }
        if halt {
            context::halt_on_request();
        }
    }

    fn print(&self, what: fmt::Arguments<'_>, subject: Subject<'_>) {
        // Printing is slow, so read the clock once for both ages.
        let now_ms = context::now_ms();
        let stack = Stack::here();
        let (object, caller) = (hashed(subject.object), symbol(stack.caller()));
        let (name, object, caller) = (self.name.as_str(), object.as_str(), caller.as_str());
        match subject.offset {
            Some(offset) => {
                pr_err!("{name}: {what}, at offset {offset} of object {object}, caller {caller}\n")
            }
            None => pr_err!("{name}: {what}, address {object}, caller {caller}\n"),
        }
        if let (Some(tracker), Some(mark)) = (&self.tracker, subject.mark) {
            if let Some(site) = tracker.site_of(mark) {
                pr_err!("allocated at {}\n", format_args!("{site}"));
            }
        }
        if let Some(slot) = subject.slot {
            print_stamp(slot, Event::Allocated, "allocated", now_ms);
            print_stamp(slot, Event::Freed, "freed", now_ms);
            print_bytes(slot, subject.offset.unwrap_or(0));
        }
        pr_err!("found in:\n");
        for &frame in stack.frames() {
            pr_err!("  {}\n", symbol(frame).as_str());
        }
    }
}

/// Returns whether the rate limit lets a report through. All caches share the limit.
fn may_print() -> bool {
    static WINDOW_START_MS: AtomicU64 = AtomicU64::new(0);
    static ASKED: AtomicUsize = AtomicUsize::new(0);

    let (burst, now) = (REPORT_BURST.load(Relaxed), context::now_ms());
    if burst == 0 {
        return true;
    }
    if now.saturating_sub(WINDOW_START_MS.load(Relaxed)) >= 5000 {
        WINDOW_START_MS.store(now, Relaxed);
        ASKED.store(0, Relaxed);
    }
    let asked = ASKED.fetch_add(1, Relaxed);
    if asked == burst {
        pr_err!("too many reports; for some seconds, more are only counted\n");
    }
    asked < burst
}

/// Prints who allocated or freed the object in `slot`, if that was recorded.
fn print_stamp(slot: SlotView<'_>, event: Event, verb: &str, now_ms: u64) {
    if let Some(stamp) = Stamp::load(slot, event) {
        let (comm, task, age) = (Text(stamp.task.comm), &stamp.task, stamp.age_at(now_ms));
        pr_err!(
            "{verb} by {}/{} on CPU {}, {age} ms ago:\n",
            comm.as_str(),
            task.pid,
            task.cpu
        );
        for frame in stamp.stack.frames() {
            pr_err!("  {}\n", frame.name().as_str());
        }
    }
}

/// Dumps the object and its red zones around `offset`.
fn print_bytes(slot: SlotView<'_>, offset: isize) {
    let lead = slot.layout.lead as isize;
    let shown = slot
        .whole()
        .part(0..slot.layout.lead + slot.layout.guard_end);
    let middle = offset.div_euclid(16) * 16;
    pr_err!("bytes by offset, with what may be addresses hidden:\n");
    for row in (middle - 32..=middle + 32).step_by(16) {
        let bytes = shown.part((lead + row).max(0) as usize..(lead + row + 16).max(0) as usize);
        if bytes.len() > 0 {
            let arrow = if row == middle { '>' } else { ' ' };
            pr_err!(
                "{arrow}{:6}:{}\n",
                row.max(-lead),
                format_args!("{}", Hex(bytes))
            );
        }
    }
}

/// Bytes in hexadecimal, with `..` for each byte of a word that may be an address.
struct Hex<'a>(Bytes<'a>);

impl fmt::Display for Hex<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for start in (0..self.0.len()).step_by(8) {
            let [word] = self.0.part(start..start + 8).words();
            // Kernel addresses have a top byte of ones, or lie near the object itself.
            let is_address = (word >> 56 == 0xff && word != u64::MAX)
                || word >> 32 == self.0.address() as u64 >> 32 && word >> 16 != 0;
            for byte in word.to_ne_bytes() {
                if is_address {
                    out.write_str(" ..")?;
                } else {
                    write!(out, " {byte:02x}")?;
                }
            }
        }
        Ok(())
    }
}
