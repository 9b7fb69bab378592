// SPDX-License-Identifier: GPL-2.0

//! Magazine sizing, and the partial lists.

use crate::{
    for_all,
    policy::{
        fullness::Fullness,
        magazine::{
            slab_batch, slab_step, zeroed_batch, Bounds, Holes, Miss, Plan, Sizer, MAX_BATCH,
            MAX_CAPACITY, MAX_INITIAL,
        },
        sieve::Sieve,
    },
};
use proptest::{collection::vec, prelude::*};

const BOUNDS: Bounds = Bounds {
    initial: 128,
    limit: 1024,
};

fn holes(sparse_slabs: usize) -> Holes {
    Holes {
        sparse_slabs,
        used_slabs: 1000,
        depot_objects: 0,
    }
}

/// The plan after each miss, for a magazine that follows them.
fn plans(bounds: Bounds, misses: impl IntoIterator<Item = (Miss, usize)>) -> Vec<Plan> {
    let (mut sizer, mut capacity) = (Sizer::default(), bounds.initial);
    let follow = |(miss, sparse)| {
        let plan = sizer.plan(miss, capacity, bounds, holes(sparse));
        capacity = plan.capacity;
        if miss == Miss::Full {
            sizer.drained(plan.batch);
        }
        plan
    };
    misses.into_iter().map(follow).collect()
}

#[test]
fn a_bulk_allocation_zeroes_at_most_8_kib_with_preemption_off() {
    let batches = [0, 8, 64, 100, 4096, 8192, 8193].map(zeroed_batch);
    assert_eq!(batches, [MAX_INITIAL, MAX_INITIAL, 128, 81, 2, 1, 0]);
}

#[test]
fn a_batch_fills_four_small_slabs_and_no_more_than_any_miss_moves() {
    assert_eq!([1, 8, 12, 16, 512].map(slab_batch), [32, 32, 48, 64, 64]);
}

#[test]
fn a_refill_takes_about_one_slab_and_at_least_eight_objects() {
    assert_eq!([1, 8, 12, 64, 512].map(slab_step), [8, 8, 12, 64, 64]);
}

#[test]
fn bursts_double_a_magazine_up_to_its_limit() {
    let plans = plans(BOUNDS, [(Miss::Empty, 0), (Miss::Full, 0)].repeat(4));
    let capacities: Vec<_> = plans.iter().map(|plan| plan.capacity).collect();
    assert_eq!(capacities, [128, 256, 256, 512, 512, 1024, 1024, 1024]);
}

#[test]
fn a_stream_in_one_direction_moves_whole_batches_and_grows_none() {
    for miss in [Miss::Empty, Miss::Full] {
        for plan in &plans(BOUNDS, [(miss, 0); 50])[1..] {
            assert_eq!((plan.capacity, plan.batch), (128, MAX_BATCH));
        }
    }
}

#[test]
fn holes_start_compaction_and_their_end_stops_it() {
    let burst = [(Miss::Empty, 10), (Miss::Full, 10)];
    let plans = plans(
        BOUNDS,
        [burst, [(Miss::Empty, 500), (Miss::Full, 500)], burst].concat(),
    );
    let steps: Vec<_> = plans
        .iter()
        .map(|it| (it.compacting, it.capacity))
        .collect();
    assert_eq!(steps[1..4], [(false, 256), (true, 128), (true, 128)]);
    assert_eq!(steps[4..], [(false, 128), (false, 256)]);
}

#[test]
fn only_a_long_run_of_frees_starts_compaction() {
    let plans = plans(BOUNDS, [(Miss::Full, 500); 50]);
    let after = |objects: usize| plans[objects / MAX_BATCH];
    assert!(!after(1280).compacting);
    assert!(after(2432).compacting);
}

#[test]
fn sifting_goes_on_while_it_finds_sparse_slots() {
    let mut sieve = Sieve::<4096>::default();
    for _ in 0..3 {
        assert!(sieve.goes_on(true, true));
        assert!((1..1024).all(|_| sieve.goes_on(false, false)));
    }
    assert!(!sieve.goes_on(false, false));
}

#[test]
fn growth_ends_sifting_after_one_refill() {
    let mut sieve = Sieve::<4096>::default();
    assert!(sieve.goes_on(true, true));
    assert!((1..64).all(|_| sieve.goes_on(false, false)));
    assert!(!sieve.goes_on(false, true));
    assert!(sieve.goes_on(false, true));
}

#[test]
fn the_short_refills_of_large_objects_are_not_taken_for_growth() {
    let mut sieve = Sieve::<4096>::default();
    assert!((0..64).all(|count| sieve.goes_on(false, count % 4 == 0)));
    assert!(!sieve.goes_on(false, true));
}

#[test]
fn plans_stay_within_their_bounds() {
    let miss = prop_oneof![Just(Miss::Empty), Just(Miss::Full)];
    let misses = vec((miss, prop_oneof![Just(0), 0..1000usize]), 1..60);
    let strategy = (8..=40_000usize, 1..=MAX_CAPACITY, misses);
    for_all(strategy, |(stride, limit, misses)| {
        for plan in plans(Bounds::for_stride(stride).limited_to(limit), misses) {
            assert!((1..=limit).contains(&plan.capacity));
            assert!((1..=plan.capacity.min(MAX_BATCH)).contains(&plan.batch));
        }
    });
}

#[test]
fn default_magazines_hold_a_bounded_number_of_bytes() {
    for stride in (8..=1 << 16).step_by(8) {
        let bounds = Bounds::for_stride(stride);
        assert!(bounds.initial <= bounds.limit);
        assert!(bounds.initial * stride <= 64 << 10 && bounds.limit * stride <= 1 << 20);
        assert_eq!(bounds == Bounds::NONE, stride > 32 << 10);
    }
}

#[test]
fn a_slab_with_few_slots_changes_lists_three_times() {
    let moves = |slots| {
        (0..slots)
            .filter(|&free| Fullness::of(free, slots) != Fullness::of(free + 1, slots))
            .count()
    };
    assert_eq!([4, 8, 9, 16, 64].map(moves), [3, 3, 5, 5, 5]);
}

#[test]
fn lists_follow_fullness() {
    for slots in 1..300 {
        for free in 0..=slots {
            let fullness = Fullness::of(free, slots);
            assert_eq!(fullness == Fullness::Full, free == 0);
            assert_eq!(fullness == Fullness::Empty, free == slots);
            assert_eq!(fullness >= Fullness::UnderHalf, free * 2 > slots);
            assert!(fullness <= Fullness::of(free + 1, slots));
        }
    }
}
