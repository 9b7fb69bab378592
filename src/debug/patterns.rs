// SPDX-License-Identifier: GPL-2.0

//! Red zones and poison. The caller holds the debugger's lock.

use super::{
    record,
    report::{Fault, Reporter},
};
use crate::{policy::flags::Flags, slab::SlotView, sys::memory::Bytes};

const RED_FREE: u8 = 0xbb;
const RED_LIVE: u8 = 0xcc;
const POISON: u8 = 0x6b;
const POISON_END: u8 = 0xa5;

/// Whether a slot is painted as in use.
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

fn stripes(slot: SlotView<'_>, paint: Paint) -> impl Iterator<Item = Stripe<'_>> {
    let layout = slot.layout;
    let (red, used) = match paint {
        Paint::Live => (RED_LIVE, record::requested(slot)),
        Paint::Free => (RED_FREE, layout.size),
    };
    let zone = |bytes, name| Stripe {
        bytes,
        value: red,
        fault: Fault::RedZone,
        name,
    };
    let poison = |bytes, value| Stripe {
        bytes,
        value,
        fault: Fault::Poison,
        name: "poison",
    };
    let zones = [
        zone(slot.whole().part(0..layout.lead), "left red zone"),
        zone(slot.at(used, layout.guard_end - used), "right red zone"),
    ];
    let last = layout.size - 1;
    let poisons = [
        poison(slot.at(0, last), POISON),
        poison(slot.at(last, 1), POISON_END),
    ];

    let poisoned = paint == Paint::Free && layout.flags.any(Flags::POISON);
    let zones = zones
        .into_iter()
        .filter(|_| layout.flags.any(Flags::RED_ZONE));
    zones.chain(poisons.into_iter().filter(move |_| poisoned))
}

pub(super) fn paint(slot: SlotView<'_>, paint: Paint) {
    stripes(slot, paint).for_each(|stripe| stripe.bytes.fill(stripe.value));
}

/// Reports each kind of damage once, and repairs it so that it is not reported again.
pub(super) fn check(slot: SlotView<'_>, expected: Paint, reporter: &Reporter) {
    let mut reported = None;
    for stripe in stripes(slot, expected) {
        let Some(at) = stripe.bytes.find_other_than(stripe.value) else {
            continue;
        };
        if reported.replace(stripe.name) != Some(stripe.name) {
            let offset = (stripe.bytes.address() + at).wrapping_sub(slot.address()) as isize;
            reporter.in_slot(
                stripe.fault,
                format_args!("{} overwritten", stripe.name),
                slot,
                offset,
            );
        }
    }
    if reported.is_some() {
        paint(slot, expected);
    }
}
