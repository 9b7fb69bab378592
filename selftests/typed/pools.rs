// SPDX-License-Identifier: GPL-2.0

//! Pools and their callbacks.

use crate::harness::{eventually, press, set, sleep_ms, stat, Count, Counted};
use kernel::{
    prelude::*,
    sync::{new_mutex, Mutex},
};
use rust_slab::{Cache, Owner, Pool, Reclaim, Relocate, Relocation, SlabBox};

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
    /// Provokes callbacks while the state is being built, and again while it is being dropped.
    Provoke,
    FailToBuild,
}

#[derive(Clone, Copy)]
struct Records(Conduct, &'static Events);

#[pin_data(PinnedDrop)]
struct Table<'c> {
    #[pin]
    records: Mutex<KVec<SlabBox<'c, Record>>>,
    cache: &'c Cache<Record>,
    owner: Records,
}

impl Records {
    /// Leaves the cache with 2% of its objects.
    fn sparse<'c>(self, cache: &'c Cache<Record>) -> Result<KVec<SlabBox<'c, Record>>> {
        let mut records = KVec::new();
        let record = |index| Record {
            words: [index; 24],
            _counted: Counted(&self.1.drops),
        };
        cache.extend_bulk(&mut records, PEAK, record, GFP_KERNEL)?;
        records.retain(|record| record.words[0] % 50 == 0);
        self.provoke(cache);
        (self.0 != Conduct::FailToBuild)
            .then_some(records)
            .ok_or(EIO)
    }

    fn provoke(self, cache: &Cache<Record>) {
        if self.0 == Conduct::Provoke {
            set(cache, c"defrag", c"100");
            press();
            sleep_ms(200);
        }
    }

    fn pool(self) -> Result<Pin<KBox<Pool<Self>>>> {
        let builder = Cache::builder(c"typed")
            .pool(self)
            .with_reclaim()
            .with_relocate();
        KBox::pin_init(builder.build(), GFP_KERNEL)
    }
}

#[pinned_drop]
impl PinnedDrop for Table<'_> {
    fn drop(self: Pin<&mut Self>) {
        self.owner.provoke(self.cache);
    }
}

impl Owner for Records {
    type Cache = Cache<Record>;
    type State<'c> = Table<'c>;

    fn state<'c>(self, cache: &'c Self::Cache) -> impl PinInit<Table<'c>, Error> {
        try_pin_init!(Table { records <- new_mutex!(self.sparse(cache)?), cache, owner: self })
    }
}

impl Reclaim for Records {
    fn reclaim<'c>(_: &'c Self::Cache, table: &Table<'c>) {
        table.owner.1.reclaims.up();
        sleep_ms(300);
        table.records.lock().truncate(1);
        table.owner.1.reclaims_finished.up();
    }
}

impl Relocate<Record> for Records {
    fn relocate(table: &Table<'_>, request: Relocation<'_, Record>) {
        table.owner.1.requests.up();
        let mut records = table.records.lock();
        let Some(index) = records.iter().position(|record| request.is_for(record)) else {
            return;
        };
        match table.owner.0 {
            Conduct::Never => request.never(),
            Conduct::Discard => records
                .remove(index)
                .map_or((), |record| request.discard(record)),
            Conduct::ApplyToAnother => assert!(!request.apply(&mut records[(index + 1) % KEPT])),
            _ => assert!(request.apply(&mut records[index])),
        }
    }
}

fn is_intact(pool: &Pool<Records>) -> bool {
    let expected = (0..KEPT).map(|index| [index * 50; 24]);
    pool.with(|_, table| {
        table
            .records
            .lock()
            .iter()
            .map(|record| record.words)
            .eq(expected)
    })
}

fn moving_frees_pages_and_drops_nothing() -> Result {
    let events = events!();
    let pool = Records(Conduct::Apply, events).pool()?;
    let before = stat(pool.cache(), c"memory");
    assert!(pool.defragment(5000)? > 0);
    assert!(stat(pool.cache(), c"memory") <= before / 10);
    assert!(is_intact(&pool));
    assert_eq!(
        (pool.cache().live(), events.drops.get()),
        (KEPT, PEAK - KEPT)
    );

    drop(pool);
    assert_eq!(events.drops.get(), PEAK);
    Ok(())
}

fn a_request_cannot_move_another_box() -> Result {
    let events = events!();
    let pool = Records(Conduct::ApplyToAnother, events).pool()?;
    pool.defragment(5000)?;
    assert!(events.requests.get() > 0 && is_intact(&pool));
    assert_eq!(
        (stat(pool.cache(), c"objects_moved"), pool.cache().live()),
        (0, KEPT)
    );
    Ok(())
}

fn a_discarded_object_is_dropped_and_freed() -> Result {
    let events = events!();
    let pool = Records(Conduct::Discard, events).pool()?;
    pool.defragment(5000)?;
    let left = pool.with(|_, table| table.records.lock().len());
    assert!(left < KEPT);
    assert_eq!(
        (pool.cache().live(), events.drops.get()),
        (left, PEAK - left)
    );
    Ok(())
}

fn never_ends_the_requests() -> Result {
    let events = events!();
    let pool = Records(Conduct::Never, events).pool()?;
    for _ in 0..5 {
        pool.defragment(5000)?;
    }
    assert!((1..=KEPT).contains(&events.requests.get()) && is_intact(&pool));
    Ok(())
}

fn callbacks_are_off_unless_asked_for() -> Result {
    let builder = Cache::builder(c"typed").pool(Records(Conduct::Apply, events!()));
    assert_eq!(
        KBox::pin_init(builder.build(), GFP_KERNEL)?.defragment(10),
        Err(EINVAL)
    );
    Ok(())
}

fn pressure_calls_reclaim_and_the_drop_waits_for_it() -> Result {
    let events = events!();
    let pool = Records(Conduct::Apply, events).pool()?;
    press();
    assert!(eventually(|| events.reclaims.get() > 0));
    drop(pool);
    assert_eq!(
        (events.reclaims_finished.get(), events.drops.get()),
        (events.reclaims.get(), PEAK)
    );
    Ok(())
}

fn no_callback_sees_half_a_state() -> Result {
    let events = events!();
    let pool = Records(Conduct::Provoke, events).pool()?;
    assert!(stat(pool.cache(), c"moves_refused") > 0);
    assert!(stat(pool.cache(), c"reclaim_calls") > 0);
    drop(pool);
    assert_eq!((events.requests.get(), events.reclaims.get()), (0, 0));
    Ok(())
}

fn a_failed_state_takes_the_cache_with_it() -> Result {
    let events = events!();
    assert_eq!(
        Records(Conduct::FailToBuild, events).pool().err(),
        Some(EIO)
    );
    assert_eq!(events.drops.get(), PEAK);
    assert_eq!(
        Records(Conduct::Apply, events).pool()?.cache().name(),
        c"typed"
    );
    Ok(())
}

cases!(
    moving_frees_pages_and_drops_nothing,
    a_request_cannot_move_another_box,
    a_discarded_object_is_dropped_and_freed,
    never_ends_the_requests,
    callbacks_are_off_unless_asked_for,
    pressure_calls_reclaim_and_the_drop_waits_for_it,
    no_callback_sees_half_a_state,
    a_failed_state_takes_the_cache_with_it,
);
