// SPDX-License-Identifier: GPL-2.0

//! The answers that the owner of a keyed cache can give, and its `reclaim`.

use crate::harness::{eventually, node_of, press, sleep_ms, stat, Count, Counted};
use kernel::{
    alloc::NumaNode,
    prelude::*,
    sync::{new_mutex, Arc, Mutex},
};
use rust_slab::{KeyedCache, KeyedOwner, ObjectBox, Relocation};

const PEAK: usize = 3000;
const KEPT: usize = PEAK / 50;

/// Each case has its own.
struct Events {
    drops: Count,
    reclaims: Count,
    reclaims_finished: Count,
    requests: Count,
}

macro_rules! events {
    () => {{
        static EVENTS: Events = Events {
            drops: Count::new(),
            reclaims: Count::new(),
            reclaims_finished: Count::new(),
            requests: Count::new(),
        };
        &EVENTS
    }};
}

struct Record {
    words: [usize; 24],
    _counted: Counted<'static>,
}

#[derive(Clone, Copy, PartialEq)]
enum Conduct {
    Apply,
    ApplyToAnother,
    Discard,
    Never,
}

#[pin_data]
struct Table {
    #[pin]
    records: Mutex<KVec<ObjectBox<Record>>>,
    conduct: Conduct,
    events: &'static Events,
}

type Records = KeyedCache<Record, Table>;

fn record(key: usize, events: &'static Events) -> Record {
    Record {
        words: [key; 24],
        _counted: Counted(&events.drops),
    }
}

/// Makes a cache that is left with 2% of its objects.
fn sparse(conduct: Conduct, events: &'static Events) -> Result<Records> {
    let table = pin_init!(Table { records <- new_mutex!(KVec::new()), conduct, events });
    let cache = Records::new(c"typed", Arc::pin_init(table, GFP_KERNEL)?)?;
    let mut records = KVec::with_capacity(PEAK, GFP_KERNEL)?;
    for key in 0..PEAK {
        records.push_within_capacity(cache.init(key, record(key, events), GFP_KERNEL)?)?;
    }
    records.retain(|record| record.words[0] % 50 == 0);
    *cache.owner().records.lock() = records;
    Ok(cache)
}

impl KeyedOwner<Record> for Table {
    fn relocate(&self, key: usize, request: Relocation<'_, Record>) {
        self.events.requests.up();
        let mut records = self.records.lock();
        let Some(index) = records.iter().position(|record| request.is_for(record)) else {
            return;
        };
        assert_eq!(key, records[index].words[0]);
        match self.conduct {
            Conduct::Never => request.never(),
            Conduct::Discard => records
                .remove(index)
                .map_or((), |record| request.discard(record)),
            Conduct::ApplyToAnother => assert!(!request.apply(&mut records[(index + 1) % KEPT])),
            Conduct::Apply => assert!(request.apply(&mut records[index])),
        }
    }

    fn reclaim(&self) {
        self.events.reclaims.up();
        sleep_ms(300);
        self.records.lock().truncate(1);
        self.events.reclaims_finished.up();
    }
}

fn is_intact(cache: &Records) -> bool {
    let expected = (0..KEPT).map(|index| [index * 50; 24]);
    let records = cache.owner().records.lock();
    records.iter().map(|record| record.words).eq(expected)
}

fn moving_frees_pages_and_drops_nothing() -> Result {
    let events = events!();
    let cache = sparse(Conduct::Apply, events)?;
    let before = stat(&cache, c"memory");
    assert!(cache.defragment(5000)? > 0);
    assert!(stat(&cache, c"memory") <= before / 10);
    assert!(is_intact(&cache));
    assert_eq!((cache.live(), events.drops.get()), (KEPT, PEAK - KEPT));

    drop(cache);
    assert_eq!(events.drops.get(), PEAK);
    Ok(())
}

fn a_request_cannot_move_another_box() -> Result {
    let events = events!();
    let cache = sparse(Conduct::ApplyToAnother, events)?;
    cache.defragment(5000)?;
    assert!(events.requests.get() > 0 && is_intact(&cache));
    assert_eq!((stat(&cache, c"objects_moved"), cache.live()), (0, KEPT));
    Ok(())
}

fn a_discarded_object_is_dropped_and_freed() -> Result {
    let events = events!();
    let cache = sparse(Conduct::Discard, events)?;
    cache.defragment(5000)?;
    let left = cache.owner().records.lock().len();
    assert!(left < KEPT);
    assert_eq!((cache.live(), events.drops.get()), (left, PEAK - left));
    Ok(())
}

fn never_ends_the_requests() -> Result {
    let events = events!();
    let cache = sparse(Conduct::Never, events)?;
    for _ in 0..5 {
        cache.defragment(5000)?;
    }
    assert!((1..=KEPT).contains(&events.requests.get()) && is_intact(&cache));
    Ok(())
}

fn pressure_calls_reclaim_and_the_drop_waits_for_it() -> Result {
    let events = events!();
    let cache = sparse(Conduct::Apply, events)?;
    press();
    assert!(eventually(|| events.reclaims.get() > 0));
    drop(cache);
    assert_eq!(
        (events.reclaims_finished.get(), events.drops.get()),
        (events.reclaims.get(), PEAK)
    );
    Ok(())
}

fn keyed_objects_may_be_pinned_or_on_a_node() -> Result {
    let events = events!();
    let cache = sparse(Conduct::Apply, events)?;
    let pinned = cache.pin_init(1, record(1, events), GFP_KERNEL)?;
    let remote = cache.alloc_uninit_on(2, NumaNode::new(1)?, GFP_KERNEL)?;
    assert_eq!(node_of(&*remote), 1);

    assert!(cache.defragment(5000)? > 0);
    assert_eq!((pinned.words, cache.live()), ([1; 24], KEPT + 2));
    Ok(())
}

cases!(
    moving_frees_pages_and_drops_nothing,
    a_request_cannot_move_another_box,
    a_discarded_object_is_dropped_and_freed,
    never_ends_the_requests,
    pressure_calls_reclaim_and_the_drop_waits_for_it,
    keyed_objects_may_be_pinned_or_on_a_node,
);
