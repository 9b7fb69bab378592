// SPDX-License-Identifier: GPL-2.0

//! What is known of one lone object. Any context.

use super::client::Client;
use crate::{
    debug::{Fault, Stamp, Subject, RED_LIVE},
    policy::cells::Run,
    slab::Mark,
    sys::{memory::Bytes, pending::RcuNote},
};
use core::ops::Range;
use kernel::sync::Arc;

/// How far an object's life has come.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Life {
    Live,
    /// It is freed, but waits for a grace period or for a context that may lock.
    Deferred,
    /// It is being freed, or its place may be used again.
    Freed,
    /// It is freed, and its bytes must still have the record's checksum.
    Quarantined,
}

/// One object. Its places count from the start of its chunk, since the scan for leaks would take an
/// address for a reference. For the same reason it has few `Option`s, whose unused bytes could be
/// whatever was on the stack.
#[derive(Clone)]
pub(super) struct Record {
    /// There is none once a freed object has outlived its cache or heap.
    pub(super) client: Option<Arc<Client>>,
    pub(super) life: Life,
    pub(super) run: Run,
    /// The pages that are mapped while it lives. What the object leaves of them are its red zones.
    pub(super) pages: Range<usize>,
    pub(super) object: Range<usize>,
    /// Its call site and the size that it counts with, if a module's heap counts it.
    pub(super) counted: Option<(Mark, usize)>,
    pub(super) allocated: Stamp,
    /// It means something only if `has_free_stamp`.
    pub(super) freed: Stamp,
    pub(super) has_free_stamp: bool,
    pub(super) checksum: u64,
    pub(super) rcu: RcuNote,
    /// Whether a cgroup pays for its pages.
    pub(super) is_charged: bool,
}

/// What one cell of a chunk was last used for.
pub(super) enum Cell {
    Unused,
    First(Record),
    /// A later cell of an object, with the index of that object's first.
    Later(u16),
}

impl Record {
    /// Describes the object for a report about the byte at `place`. `chunk` is the chunk's address.
    pub(super) fn subject<'a>(&self, chunk: usize, place: usize) -> Subject<'a> {
        Subject {
            object: chunk + self.object.start,
            offset: Some(place.wrapping_sub(self.object.start) as isize),
            mark: self.counted.map(|(mark, _)| mark),
            allocated: Some(self.allocated),
            freed: self.has_free_stamp.then_some(self.freed),
            bytes: None,
        }
    }

    /// Reports a bug at `place`, with the bytes around it. The object's pages must be mapped.
    pub(super) fn report(&self, fault: Fault, what: &str, chunk: Bytes<'_>, place: usize) {
        let subject = Subject {
            bytes: Some(chunk.part(self.pages.clone())),
            ..self.subject(chunk.address(), place)
        };
        if let Some(client) = &self.client {
            (client.reporter).report(fault, format_args!("{what}"), &subject);
        }
    }

    fn red_zones(&self) -> [(Range<usize>, &'static str); 2] {
        [
            (
                self.pages.start..self.object.start,
                "left red zone overwritten",
            ),
            (
                self.object.end..self.pages.end,
                "right red zone overwritten",
            ),
        ]
    }

    /// Paints the red zones of a live object.
    pub(super) fn paint_red_zones(&self, chunk: Bytes<'_>) {
        for (zone, _) in self.red_zones() {
            chunk.part(zone).fill(RED_LIVE);
        }
    }

    /// Reports damage to the red zones of a live object, and repairs it.
    pub(super) fn check_red_zones(&self, chunk: Bytes<'_>) {
        for (zone, what) in self.red_zones() {
            let bytes = chunk.part(zone.clone());
            if let Some(at) = bytes.find_other_than(RED_LIVE) {
                self.report(Fault::RedZone, what, chunk, zone.start + at);
                bytes.fill(RED_LIVE);
            }
        }
    }

    /// A checksum of the object's words.
    pub(super) fn sum_words(&self, chunk: Bytes<'_>) -> u64 {
        self.object.clone().step_by(8).fold(0, |sum: u64, at| {
            let [word] = chunk.part(at..at + 8).words();
            (sum.rotate_left(5) ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15)
        })
    }
}
