// SPDX-License-Identifier: GPL-2.0

//! Slots, slabs and size classes.

use crate::{
    for_all,
    policy::{
        classes::{class_of, natural_alignment, LARGEST, SIZES},
        flags::Flags,
        layout::{Machine, Request, SlotLayout, RECORD_BYTES, WORD},
        refusal::Refusal,
        shape::{order_for, Packing, SlabShape, HEADER_FIXED, MAX_SLOTS},
        slub_alignment::SlubLayout,
    },
};
use proptest::prelude::*;

const X86: Machine = Machine {
    page_size: 4096,
    cache_line: 64,
    max_order: 10,
    kasan: false,
};

const CPUS: usize = 64;

fn request(size: usize, align: usize) -> Request {
    Request {
        size,
        align,
        flags: Flags::NONE,
        constructed: false,
    }
}

fn plain(size: usize, align: usize) -> SlotLayout {
    SlotLayout::new(request(size, align), &X86).unwrap()
}

/// Accepted requests of every magnitude, on machines with each page size.
fn layouts() -> impl Strategy<Value = (Request, SlotLayout, Machine)> {
    let machine = (12..=16u32, 6..=7u32, any::<bool>()).prop_map(|(page, line, kasan)| Machine {
        page_size: 1 << page,
        cache_line: 1 << line,
        kasan,
        ..X86
    });
    let size = (0..=22u32).prop_flat_map(|bits| 1..=1usize << bits);
    let align = prop_oneof![Just(0), (0..=13u32).prop_map(|bits| 1usize << bits)];
    let flags = prop_oneof![Just(0), any::<u32>().prop_map(|bits| bits & 0x7f79)];
    (machine, size, align, flags, any::<bool>()).prop_filter_map(
        "too large",
        |(machine, size, align, flags, constructed)| {
            let request = Request {
                size,
                align,
                flags: Flags::from_bits(flags).unwrap(),
                constructed,
            };
            Some((request, SlotLayout::new(request, &machine).ok()?, machine))
        },
    )
}

#[test]
fn known_answers() {
    let packing = |size| {
        let packing = Packing::new(4096, 128, &plain(size, 16));
        (packing.slots, packing.padding, packing.tail)
    };
    assert_eq!(packing(64), (62, 0, 0));
    assert_eq!(packing(72), (49, 392, 48));
}

#[test]
fn bad_requests_are_refused_with_their_cause() {
    let refusal = |size, align| SlotLayout::new(request(size, align), &X86).err();
    assert_eq!(refusal(0, 0), Some(Refusal::ZeroSize));
    assert_eq!(refusal(4 << 20, 0), None);
    assert_eq!(refusal((4 << 20) + 1, 0), Some(Refusal::TooLarge));
    assert_eq!(refusal(usize::MAX, 0), Some(Refusal::TooLarge));
    assert_eq!(refusal(8, 24), Some(Refusal::BadAlignment));
    assert_eq!(refusal(8, 1 << 63), Some(Refusal::BadAlignment));
    assert_eq!(Flags::from_bits(1 << 7), Err(Refusal::UnknownFlags));
    assert_eq!(Flags::from_bits(0b110), Err(Refusal::TwoZones));
}

#[test]
fn any_numbers_give_a_slab_or_a_refusal() {
    let number = || (any::<usize>(), 0..64u32).prop_map(|(bits, shift)| bits >> shift);
    for_all((number(), number()), |(size, align)| {
        let valid = (1..=4 << 20).contains(&size)
            && (align == 0 || (align.is_power_of_two() && align <= 4 << 20));
        let layout = SlotLayout::new(request(size, align), &X86).ok();
        let shape = layout.and_then(|layout| SlabShape::preferred(&layout, &X86, CPUS));
        assert_eq!(shape.is_some(), valid);
    });
}

#[test]
fn the_parts_of_a_slot_never_overlap() {
    for_all(layouts(), |(request, layout, _)| {
        assert!(layout.align >= request.align.max(WORD));
        assert_eq!(layout.stride % layout.align, 0);
        assert_eq!(layout.lead % layout.align, 0);
        assert_eq!(layout.link % WORD, 0);

        let guarded = layout.flags.any(Flags::RED_ZONE);
        assert_eq!(layout.lead > 0, guarded);
        assert!(layout.guard_end >= request.size + if guarded { WORD } else { 0 });
        if layout.keeps_contents() || guarded || layout.flags.any(Flags::POISON) {
            assert!(layout.link >= layout.guard_end);
        }
        let mut end = layout.guard_end.max(layout.link + WORD);
        if let Some(record) = layout.record {
            assert!(record >= end);
            end = record + RECORD_BYTES;
        }
        assert!(layout.lead + end <= layout.stride);
        assert!(!(layout.keeps_contents() && layout.flags.any(Flags::POISON)));
    });
}

#[test]
fn cache_aligned_objects_straddle_no_more_lines_than_they_must() {
    for size in 1..=300 {
        let flags = Flags::HWCACHE_ALIGN;
        let aligned = Request {
            flags,
            ..request(size, 0)
        };
        let stride = SlotLayout::new(aligned, &X86).unwrap().stride;
        for start in (0..64).map(|index| index * stride) {
            assert_eq!((start % 64 + size).div_ceil(64), size.div_ceil(64));
        }
    }
}

#[test]
fn slots_lie_in_their_slab_in_every_colour() {
    for_all(layouts(), |(_, layout, machine)| {
        let preferred = SlabShape::preferred(&layout, &machine, CPUS).unwrap();
        let fallback = preferred.fallback(&layout, &machine);
        assert_eq!(fallback.order, order_for(layout.stride, &machine));
        assert!(fallback.packing.slots <= preferred.packing.slots);
        // A slab's shape is told from its number of slots.
        assert!(fallback == preferred || fallback.packing.slots != preferred.packing.slots);

        for shape in [preferred, fallback] {
            let bytes = machine.page_size << shape.order;
            let slots = shape.packing.slots * layout.stride;
            let inside = shape.outside.map_or(shape.header, |_| 0);
            assert!((1..=MAX_SLOTS).contains(&shape.packing.slots));
            assert!(shape.order <= machine.max_order);
            assert!(shape.header >= HEADER_FIXED + preferred.packing.slots);
            assert_eq!(inside + slots + shape.packing.tail, bytes);
            for colour in [0, 1, shape.colours - 1, usize::MAX] {
                let first = shape.first_slot(colour);
                assert!(first >= inside && first + slots <= bytes);
                assert_eq!(first % layout.align, 0);
            }
        }
    });
}

#[test]
fn slack_becomes_colours_on_different_lines() {
    let shape = SlabShape::preferred(&plain(1000, 8), &X86, CPUS).unwrap();
    assert!(shape.colours > 1);
    for colour in 1..shape.colours {
        assert_eq!(shape.first_slot(colour) - shape.first_slot(colour - 1), 64);
    }
    assert_eq!(shape.first_slot(shape.colours), shape.first_slot(0));
}

#[test]
fn no_size_wastes_much_more_than_the_best_order_would() {
    for size in (64..=8192).step_by(8) {
        let cost = SlabShape::preferred(&plain(size, 8), &X86, CPUS)
            .unwrap()
            .cost(&X86);
        let headerless = (0..=3).filter_map(|order| {
            let bytes = 4096usize << order;
            (bytes * 1000).checked_div(bytes / size)
        });
        let best = headerless.min().unwrap();
        assert!(cost * 100 <= best * 104, "size {size}: {cost} and {best}");
    }
}

#[test]
fn a_slab_is_not_doubled_to_save_under_four_percent() {
    let order = |size| {
        SlabShape::preferred(&plain(size, 8), &X86, 1)
            .unwrap()
            .order
    };
    // Twice the slab would save 3.7% and 4.3%.
    assert_eq!([600, 700].map(order), [1, 2]);
}

#[test]
fn a_small_machine_gets_smaller_slabs() {
    let slots = |size, cpus| {
        SlabShape::preferred(&plain(size, 8), &X86, cpus)
            .unwrap()
            .packing
            .slots
    };
    assert_eq!([1, 2, 4, 64].map(|cpus| slots(1024, cpus)), [8, 16, 16, 16]);
    assert_eq!([1, 2, 4, 64].map(|cpus| slots(336, cpus)), [12, 12, 24, 24]);
}

#[test]
fn large_aligned_objects_fill_their_slabs() {
    for size in [1024, 4096, 8192, 1 << 20] {
        let shape = SlabShape::preferred(&plain(size, size), &X86, CPUS).unwrap();
        assert_eq!(shape.packing.slots * size, 4096 << shape.order);
    }
}

#[test]
fn each_size_gets_the_smallest_class_and_its_alignment() {
    for size in 1..=LARGEST {
        let class = class_of(size).unwrap();
        assert_eq!(Some(class), SIZES.iter().position(|&it| it >= size));
        assert!(natural_alignment(SIZES[class]) >= natural_alignment(size));
    }
    assert_eq!([0, LARGEST + 1, usize::MAX].map(class_of), [None; 3]);
}

#[test]
fn slub_aligns_objects_as_their_stride_is() {
    for (size, align, cache_line, link_follows, expected) in [
        (1, 0, 0, false, Some(8)),
        (544, 0, 0, false, Some(32)),
        (544, 0, 0, true, Some(8)),
        (504, 0, 0, true, Some(512)),
        (100, 96, 0, false, Some(128)),
        (24, 0, 64, false, Some(32)),
        (130, 0, 64, false, Some(64)),
        (usize::MAX, 0, 0, false, None),
    ] {
        let layout = SlubLayout {
            size,
            align,
            cache_line,
            link_follows,
        };
        assert_eq!(layout.alignment(), expected, "{layout:?}");
    }
}
