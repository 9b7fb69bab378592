// SPDX-License-Identifier: GPL-2.0

//! Demand, ranking, the keeping of empty slabs, and the rate limit on putting off the OOM killer.

use crate::{
    for_all,
    policy::{
        demand::{Demand, FOREVER_MS},
        ranking::{Ranking, PLACES},
        rate_limit::{OomRateLimit, INTERVAL_MS},
        retention::Retention,
    },
};
use proptest::{collection::vec, prelude::*};

/// The estimate after some seconds of each `(seconds, allocations per second, live objects)`.
fn after(phases: &[(u64, u64, u64)]) -> Demand {
    let (mut demand, mut now, mut total) = (Demand::new(0), 0, 0);
    for &(seconds, rate, live) in phases {
        for _ in 0..seconds {
            (now, total) = (now + 1000, total + rate);
            demand.sample(now, total, live);
        }
    }
    demand
}

#[test]
fn steady_traffic_obeys_littles_law() {
    for_all((1000..10_000_000u64, 100..100_000u64), |(rate, stay)| {
        let demand = after(&[(20, rate, rate * stay / 1000)]);
        let close = |got: u64, wanted: u64| got.abs_diff(wanted) <= wanted / 50;
        assert!(close(demand.per_second(), rate));
        assert!(close(demand.lifetime_ms(), stay));
        assert!(close(demand.objects(), rate * (stay + 100) / 1000));
    });
}

#[test]
fn demand_fades_when_traffic_stops() {
    assert!(after(&[(10, 1_000_000, 0)]).objects() > 99_000);
    assert_eq!(after(&[(10, 1_000_000, 5000), (15, 0, 0)]).objects(), 0);
    assert_eq!(after(&[(1, 3, 3), (10, 0, 3)]).lifetime_ms(), FOREVER_MS);
}

#[test]
fn only_long_lived_objects_obstruct() {
    assert_eq!(after(&[(10, 100_000, 1000)]).obstruction(50), 0);
    let settled = after(&[(10, 10, 1000)]);
    assert!(settled.obstruction(50) > settled.obstruction(5));
}

#[test]
fn no_samples_overflow_the_estimate() {
    for_all(vec(any::<(u64, u64, u64)>(), 1..20), |samples| {
        let mut demand = Demand::new(0);
        for (now, total, live) in samples {
            demand.sample(now, total, live);
            assert!(demand.lifetime_ms() <= FOREVER_MS);
            assert!(demand.objects() >= demand.per_second() / 1000);
        }
    });
}

#[test]
fn a_ranking_is_the_top_of_a_sort() {
    for_all(vec(0..40u64, 0..60), |scores| {
        let mut ranking = Ranking::default();
        (0..)
            .zip(&scores)
            .for_each(|(id, &it)| ranking.offer(id, it));
        let ranked: Vec<_> = ranking.best_first().map(|id| scores[id as usize]).collect();

        let mut sorted: Vec<_> = scores.iter().copied().filter(|&it| it > 0).collect();
        sorted.sort_by(|a, b| b.cmp(a));
        sorted.truncate(PLACES);
        assert_eq!(ranked, sorted);
    });
}

#[test]
fn a_spike_goes_back_but_a_working_set_stays() {
    let mut retention = Retention::new();
    (0..50).for_each(|_| retention.grew());
    assert_eq!(retention.surplus(50, 0), 49);
    (0..49).for_each(|_| retention.grew());
    assert_eq!(retention.surplus(50, 0), 0);
    assert_eq!(retention.surplus(60, 0), 10);
}

#[test]
fn a_spike_long_ago_teaches_nothing() {
    let mut retention = Retention::new();
    retention.surplus(50, 0);
    (0..2).for_each(|_| _ = retention.end_tick(1, 0));
    (0..49).for_each(|_| retention.grew());
    assert_eq!(retention.surplus(50, 0), 49);
}

#[test]
fn a_tick_takes_what_lay_unused_down_to_the_floor() {
    let mut retention = Retention::new();
    assert_eq!(retention.end_tick(10, 0), 0);
    retention.surplus(6, 10);
    assert_eq!(retention.end_tick(10, 0), 6);
    assert_eq!(retention.end_tick(10, 7), 3);
}

#[test]
fn a_cache_that_keeps_regrowing_cannot_hold_off_the_oom_killer() {
    let limit = OomRateLimit::new();
    let asked = (500..3 * INTERVAL_MS).step_by(100);
    let granted: Vec<_> = asked.filter(|&now| limit.grant(8, now)).collect();
    assert_eq!(granted, [500, 500 + INTERVAL_MS, 500 + 2 * INTERVAL_MS]);
}

#[test]
fn freeing_nothing_neither_earns_nor_spends_a_retry() {
    let limit = OomRateLimit::new();
    assert!(!limit.grant(0, 100));
    assert!(limit.grant(1, 101));
}
