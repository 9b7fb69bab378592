// SPDX-License-Identifier: GPL-2.0

//! The sentences that say what a figure covers, and what it leaves out.

use super::text::{age, binary_size, counted, printable, signed_size};
use crate::observe::{attach::Counting, owners::Owner};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

/// The last second that RFC 3339 can spell.
const END_OF_9999: u64 = 253_402_300_799;

/// As in `2027-01-02T09:50:38Z (5 min ago)`.
pub(crate) fn moment(since: u64) -> String {
    let then = UNIX_EPOCH + Duration::from_secs(since.min(END_OF_9999));
    let ago = SystemTime::now().duration_since(then).unwrap_or_default();
    let then = humantime::format_rfc3339_seconds(then);
    format!("{then} ({} ago)", age(ago.as_secs()))
}

fn missed(counting: &Counting) -> String {
    match counting.missed_objects {
        0 => "nothing was missed".to_owned(),
        objects => format!(
            "missed {} ({}) for lack of room",
            counted(objects, "allocation"),
            binary_size(counting.missed_bytes as f64)
        ),
    }
}

/// Says since when these attached owners have been counted, and what was missed.
pub(crate) fn period<'a>(
    owners: impl IntoIterator<Item = &'a Owner>,
    counting: &Counting,
) -> String {
    let times: Vec<u64> = owners
        .into_iter()
        .map(|it| it.since)
        .filter(|&it| it != 0)
        .collect();
    let first = times.iter().copied().min().unwrap_or(counting.since);
    // Attaching many modules at once may take from one second into the next.
    let later = match times.iter().max() {
        Some(&last) if last - first > 1 => format!(", some only since {}", moment(last)),
        _ => String::new(),
    };
    format!(
        "Counted since {}{later}; {}.",
        moment(first),
        missed(counting)
    )
}

/// Says how much of the kernel's growth the attached owners do not explain.
pub(crate) fn growth(counting: &Counting) -> String {
    format!(
        "Kernel memory since counting began: {}, of which {} has no owner.",
        signed_size(counting.growth_bytes as f64),
        signed_size(counting.unowned_bytes as f64)
    )
}

/// Says of a heap whose module is not attached that its figures are only a part.
pub(crate) fn partial(owner: &Owner) -> String {
    let name = printable(&owner.name);
    let cure = match owner.is_loaded() {
        true => format!(
            "; to count the rest: rust-slab attach {}",
            printable(&owner.module)
        ),
        false => String::new(),
    };
    format!("{name} is not attached, so only what its heap serves is counted{cure}")
}
