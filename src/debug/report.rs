// SPDX-License-Identifier: GPL-2.0

//! Counting and printing a client's bugs. Any context.

use super::{
    record::{Event, Stamp},
    settings::{PANIC_ON_ERROR, REPORT_BURST},
};
use crate::{
    account::Tracker,
    policy::{flags::Flags, name::Name, rate_limit::Window},
    slab::{Mark, Misuse, SlotView},
    sys::{
        context,
        memory::Bytes,
        stack::{hashed, symbol, Stack, Text},
    },
};
use core::{
    fmt,
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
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
    /// An access to an unmapped page of the guard pool.
    Access,
    /// The free of an object in which a timer or the like is pending.
    Pending,
    /// An allocation that may sleep, where nothing may.
    Sleeping,
}

impl Fault {
    const COUNT: usize = Self::Sleeping as usize + 1;

    /// Returns the kind of a bad free, and its name in a report.
    pub(crate) fn of(misuse: Misuse) -> (Self, &'static str) {
        match misuse {
            Misuse::DoubleFree => (Self::DoubleFree, "double free"),
            Misuse::Interior => (Self::InteriorFree, "free of an interior pointer"),
        }
    }
}

/// Counts and logs the bugs of one cache's client, under the cache's name.
pub(crate) struct Reporter {
    pub(crate) name: Name,
    counts: [AtomicUsize; Fault::COUNT],
    /// The cache's link to a module's heap, if it has one. The heap's account counts the bugs too,
    /// and knows the call site of each object.
    tracker: Option<Arc<Tracker>>,
}

/// The memory that a report is about.
#[derive(Clone, Copy)]
pub(crate) struct Subject<'a> {
    /// The object's address, or 0 if the bug concerns no memory.
    pub(crate) object: usize,
    /// There is none if the address lies in no object.
    pub(crate) offset: Option<isize>,
    pub(crate) mark: Option<Mark>,
    pub(crate) allocated: Option<Stamp>,
    pub(crate) freed: Option<Stamp>,
    /// The object with its red zones, if they can be read.
    pub(crate) bytes: Option<Bytes<'a>>,
}

impl<'a> Subject<'a> {
    /// An address of which nothing is known.
    pub(crate) fn at(address: usize) -> Self {
        Self {
            object: address,
            offset: None,
            mark: None,
            allocated: None,
            freed: None,
            bytes: None,
        }
    }

    /// The byte at `offset` from the object in `slot`.
    pub(crate) fn in_slot(slot: SlotView<'a>, offset: isize) -> Self {
        let layout = slot.layout;
        Self {
            object: slot.address(),
            offset: Some(offset),
            mark: slot.mark,
            allocated: Stamp::load(slot, Event::Allocated),
            freed: Stamp::load(slot, Event::Freed),
            bytes: Some(slot.whole().part(0..layout.lead + layout.guard_end)),
        }
    }
}

impl Reporter {
    /// Makes a reporter whose reports start with `name`.
    pub(crate) const fn new(name: Name, tracker: Option<Arc<Tracker>>) -> Self {
        Self {
            name,
            tracker,
            counts: [const { AtomicUsize::new(0) }; Fault::COUNT],
        }
    }

    /// Returns its link to a module's heap, if it has one.
    pub(crate) fn tracker(&self) -> Option<&Tracker> {
        self.tracker.as_deref()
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

    /// Logs an allocation or a free, if `flags` have the option T.
    pub(crate) fn trace(&self, flags: Flags, what: &str, object: usize) {
        if flags.any(Flags::TRACE) {
            let (object, caller) = (hashed(object), symbol(Stack::here().caller()));
            let (name, object, caller) = (self.name.as_str(), object.as_str(), caller.as_str());
            pr_info!("{name}: {what} {object}, caller {caller}\n");
        }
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
        self.report(fault, what, &Subject::in_slot(slot, offset));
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
        let (fault, what) = Fault::of(misuse);
        let subject = Subject {
            offset: Some(offset),
            mark,
            ..slot.map_or(Subject::at(object), |slot| Subject::in_slot(slot, offset))
        };
        self.report(fault, format_args!("{what}"), &subject);
    }

    /// Reports a bad free of something that lies in no slab.
    #[cold]
    pub(crate) fn elsewhere(&self, fault: Fault, what: fmt::Arguments<'_>, address: usize) {
        self.report(fault, what, &Subject::at(address));
    }

    /// Reports an allocation that may sleep. `why` says what forbids that.
    #[cold]
    pub(super) fn sleeping(&self, why: &str) {
        self.report(
            Fault::Sleeping,
            format_args!("allocation that may sleep, {why}"),
            &Subject::at(0),
        );
    }

    /// The same from an ftrace hook, for the call that returns to `caller`.
    #[cold]
    pub(super) fn sleeping_in_hook(&self, why: &str, caller: usize) {
        let (stack, alone) = (Stack::here(), [caller]);
        let first = stack.frames().iter().position(|&frame| frame == caller);
        self.report_from(
            first
                .and_then(|it| stack.frames().get(it..))
                .unwrap_or(&alone),
            Fault::Sleeping,
            format_args!("allocation that may sleep, {why}"),
            &Subject::at(0),
        );
    }

    /// Reports a bug that the current call has shown.
    #[cold]
    pub(crate) fn report(&self, fault: Fault, what: fmt::Arguments<'_>, subject: &Subject<'_>) {
        self.count_and(fault, || self.print(Stack::here().frames(), what, subject));
    }

    /// Reports a bug of the code with the stack `frames`.
    #[cold]
    pub(crate) fn report_from(
        &self,
        frames: &[usize],
        fault: Fault,
        what: fmt::Arguments<'_>,
        subject: &Subject<'_>,
    ) {
        self.count_and(fault, || self.print(frames, what, subject));
    }

    /// Counts a bug, prints it if the rate limit allows, and panics if `panic_on_error` is set.
    fn count_and(&self, fault: Fault, print: impl FnOnce()) {
        if let Some(count) = self.counts.get(fault as usize) {
            count.fetch_add(1, Relaxed);
        }
        if let Some(tracker) = &self.tracker {
            tracker.account.errors.add();
        }
        let halt = PANIC_ON_ERROR.load(Relaxed);
        if halt || may_print() {
            print();
        }
        if halt {
            context::halt_on_request();
        }
    }

    fn print(&self, frames: &[usize], what: fmt::Arguments<'_>, subject: &Subject<'_>) {
        // Printing is slow, so read the clock once for both ages.
        let now_ms = context::now_ms();
        let caller = symbol(frames.first().copied().unwrap_or(0));
        let object = hashed(subject.object);
        let (name, object, caller) = (self.name.as_str(), object.as_str(), caller.as_str());
        match subject.offset {
            Some(offset) => {
                pr_err!("{name}: {what}, at offset {offset} of object {object}, caller {caller}\n")
            }
            None if subject.object == 0 => pr_err!("{name}: {what}, caller {caller}\n"),
            None => pr_err!("{name}: {what}, address {object}, caller {caller}\n"),
        }
        if let (Some(tracker), Some(mark)) = (&self.tracker, subject.mark) {
            if let Some(site) = tracker.site_of(mark) {
                pr_err!("allocated at {}\n", format_args!("{site}"));
            }
        }
        print_stamp(subject.allocated, "allocated", now_ms);
        print_stamp(subject.freed, "freed", now_ms);
        if let Some(bytes) = subject.bytes {
            let lead = subject.object.wrapping_sub(bytes.address());
            print_bytes(bytes, lead as isize, subject.offset.unwrap_or(0));
        }
        pr_err!("found in:\n");
        for &frame in frames {
            pr_err!("  {}\n", symbol(frame).as_str());
        }
    }
}

/// Returns whether the rate limit lets a report through. All caches share the limit.
fn may_print() -> bool {
    static REPORTS: Window = Window::new(5000);

    let burst = REPORT_BURST.load(Relaxed);
    if burst == 0 {
        return true;
    }
    let earlier = REPORTS.count(context::now_ms());
    if earlier == burst {
        pr_err!("too many reports; for some seconds, more are only counted\n");
    }
    earlier < burst
}

/// Prints who allocated or freed an object, if that was recorded.
fn print_stamp(stamp: Option<Stamp>, verb: &str, now_ms: u64) {
    if let Some(stamp) = stamp {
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

/// Dumps `shown` around `offset`, which counts from the object. That starts after `lead` bytes.
fn print_bytes(shown: Bytes<'_>, lead: isize, offset: isize) {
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
