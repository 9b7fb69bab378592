// SPDX-License-Identifier: GPL-2.0

//! Red zones and poison. The caller holds the debugger's lock.

use super::{
    record,
    report::{Fault, Reporter},
};
use crate::{policy::flags::Flags, slab::SlotView, sys::memory::Bytes};

const RED_FREE: u8 = 0xbb;
/// What the red zones of a live object hold.
pub(crate) const RED_LIVE: u8 = 0xcc;
/// What a free object holds.
pub(crate) const POISON: u8 = 0x6b;
const POISON_END: u8 = 0xa5;

/// Which patterns a slot has: those of a live object, or of a free one.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Paint {
    Live,
    Free,
}

/// Bytes that must all have one value.
struct Stripe<'a> {
    bytes: Bytes<'a>,
    value: u8,
    fault: Fault,
    name: &'static str,
}

/// Calls `action` with each red zone and each stretch of poison that `slot` should have.
#[inline(always)]
fn for_each_stripe(slot: SlotView<'_>, paint: Paint, mut action: impl FnMut(Stripe<'_>)) {
    let layout = slot.layout;
    if layout.flags.any(Flags::RED_ZONE) {
        let (value, used) = match paint {
            Paint::Live => (RED_LIVE, record::requested(slot)),
            Paint::Free => (RED_FREE, layout.size),
        };
        let left = slot.whole().part(0..layout.lead);
        let right = slot.at(used, layout.guard_end - used);
        for (bytes, name) in [(left, "left red zone"), (right, "right red zone")] {
            action(Stripe {
                bytes,
                value,
                fault: Fault::RedZone,
                name,
            });
        }
    }
    if layout.flags.any(Flags::POISON) && paint == Paint::Free {
        let last = layout.size - 1;
        for (bytes, value) in [(slot.at(0, last), POISON), (slot.at(last, 1), POISON_END)] {
            action(Stripe {
                bytes,
                value,
                fault: Fault::Poison,
                name: "poison",
            });
        }
    }
}

/// Writes the red zones and the poison of `slot`.
pub(super) fn paint(slot: SlotView<'_>, paint: Paint) {
    for_each_stripe(slot, paint, |stripe| stripe.bytes.fill_short(stripe.value));
}

/// Reports each kind of damage once, and repairs it so that it is not reported again.
pub(super) fn check(slot: SlotView<'_>, expected: Paint, reporter: &Reporter) {
    let mut last_reported = None;
    for_each_stripe(slot, expected, |stripe| {
        let Some(at) = stripe.bytes.find_other_than(stripe.value) else {
            return;
        };
        // The poison is two stripes with one name, and damage to both gets one report.
        if last_reported == Some(stripe.name) {
            return;
        }
        last_reported = Some(stripe.name);
        let offset = (stripe.bytes.address() + at).wrapping_sub(slot.address()) as isize;
        reporter.in_slot(
            stripe.fault,
            format_args!("{} overwritten", stripe.name),
            slot,
            offset,
        );
    });
    if last_reported.is_some() {
        paint(slot, expected);
    }
}
