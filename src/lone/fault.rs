// SPDX-License-Identifier: GPL-2.0

//! Reports an access to an unmapped page of the pool, and lets it go on. Any context.

use super::{
    chunk::{Chunk, CELL_BYTES},
    record::{Life, Record},
};
use crate::{
    debug::{Fault, Reporter, Subject},
    policy::name::Name,
    sys::page_fault::{Handler, PageFault, DEPTH},
};
use kernel::{page::PAGE_SIZE, sync::rcu};

/// Reports what concerns no object, or one whose cache is gone.
pub(super) static POOL: Reporter = Reporter::new(Name::GUARD_POOL, None);

/// The handler of the pool's faults.
pub(super) struct Guard;

impl Handler for Guard {
    fn handle(fault: &PageFault<'_>) -> bool {
        let _stay = rcu::read_lock();
        // SAFETY: Only the chunks of the pool have unmapped pages, and this is an RCU reader.
        let Some(chunk) = (unsafe { Chunk::around(fault.address) }).filter(|it| it.is_guarded())
        else {
            return false;
        };
        let place = fault.address - chunk.bytes().address();
        let record = nearest_record(&chunk, place);
        // If it is mapped by now, another CPU has reported it, or it holds a new object.
        if chunk.set_mapped(place..place + 1, true) {
            report(fault, record.as_ref(), chunk.bytes().address(), place);
        }
        true
    }
}

/// The object whose pages have `place`. For a guard page, the nearer of its two neighbours.
fn nearest_record(chunk: &Chunk, place: usize) -> Option<Record> {
    let copy = |record: &mut Record| {
        // What the access is about to write will have been reported.
        if record.life == Life::Quarantined && record.pages.contains(&place) {
            record.life = Life::Freed;
        }
        Some(record.clone())
    };
    let record_at = |place| chunk.with_record(chunk.first_cell_of(place)?, copy);
    let own = record_at(place);
    if own.as_ref().is_some_and(|it| it.pages.contains(&place)) {
        return own;
    }
    let next = record_at(place + PAGE_SIZE).filter(|_| place % CELL_BYTES >= PAGE_SIZE);
    let distance = |it: &Record| {
        let to_start = it.object.start.abs_diff(place);
        to_start.min(it.object.end.abs_diff(place))
    };
    [own, next].into_iter().flatten().min_by_key(distance)
}

fn report(fault: &PageFault<'_>, record: Option<&Record>, chunk: usize, place: usize) {
    let verb = if fault.is_write { "write" } else { "read" };
    let (whereabouts, subject) = match record {
        Some(it) if it.pages.contains(&place) => ("after free", it.subject(chunk, place)),
        Some(it) if place < it.object.start => ("before the start", it.subject(chunk, place)),
        Some(it) => ("past the end", it.subject(chunk, place)),
        None => ("of a page that holds no object", Subject::at(fault.address)),
    };
    let client = record.and_then(|it| it.client.as_ref());
    let reporter = client.map_or(&POOL, |client| &*client.reporter);
    let mut room = [0; DEPTH];
    reporter.report_from(
        fault.stack(&mut room),
        Fault::Access,
        format_args!("{verb} {whereabouts}"),
        &subject,
    );
}
