// SPDX-License-Identifier: GPL-2.0

//! Moving objects that their owner finds by key.

use crate::harness::{eventually, exists, press, set_by_name, stat_by_name, Count};
use core::sync::atomic::{AtomicBool, Ordering::SeqCst};
use kernel::{
    prelude::*,
    sync::{new_mutex, rcu, Arc, Mutex},
    workqueue,
    xarray::{AllocKind, XArray},
};
use rust_slab::{KeyedCache, KeyedOwner, ObjectBox, Relocation};

const NAME: &CStr = c"typed_keyed";
const ROWS: usize = 1400 * (kernel::page::PAGE_SIZE / 4096);

type Row = [usize; 15];
type Rows = KeyedCache<Row, Table>;

#[pin_data]
struct Table {
    #[pin]
    rows: XArray<ObjectBox<Row>>,
    /// Is added to each key, to look in the wrong place.
    skew: usize,
    lookups: Count,
    /// The next callback drops it.
    #[pin]
    cache: Mutex<Option<Rows>>,
}

impl KeyedOwner<Row> for Table {
    fn relocate(&self, key: usize, request: Relocation<'_, Row>) {
        let cache = self.cache.lock().take();
        drop(cache);
        self.lookups.up();
        request.apply_in_xarray(&mut self.rows.lock(), key.wrapping_add(self.skew));
    }

    fn reclaim(&self) {
        self.rows.lock().remove(0);
    }
}

impl Table {
    fn new(skew: usize) -> Result<Arc<Self>> {
        let table = pin_init!(Self {
            rows <- XArray::new(AllocKind::Alloc),
            skew,
            lookups: Count::new(),
            cache <- new_mutex!(None),
        });
        Arc::pin_init(table, GFP_KERNEL)
    }

    /// Fills the gaps, from a prefill and one by one in turn.
    fn fill(&self, cache: &Rows) -> Result {
        let mut spare = cache.prefill(ROWS / 2, GFP_KERNEL)?;
        for key in (0..ROWS).filter(|&key| self.rows.lock().get(key).is_none()) {
            let row = match key % 2 {
                0 => spare.next_with_key(key).ok_or(ENOMEM)?.write([key; 15]),
                _ => cache.alloc(key, [key; 15], GFP_KERNEL)?,
            };
            self.rows.lock().store(key, row, GFP_KERNEL)?;
        }
        Ok(())
    }

    fn keep_every(&self, step: usize) {
        for key in (0..ROWS).filter(|key| key.checked_rem(step) != Some(0)) {
            self.rows.lock().remove(key);
        }
    }

    fn has_every(&self, step: usize) -> bool {
        let mut keys = (0..ROWS).step_by(step);
        keys.all(|key| self.rows.lock().get(key) == Some(&[key; 15]))
    }
}

fn sparse_cache(skew: usize) -> Result<(Rows, Arc<Table>)> {
    let table = Table::new(skew)?;
    let cache = KeyedCache::new(NAME, table.clone())?;
    table.fill(&cache)?;
    table.keep_every(7);
    cache.shrink();
    Ok((cache, table))
}

fn each_move_takes_one_lookup() -> Result {
    let (cache, table) = sparse_cache(0)?;
    assert_eq!(stat_by_name(NAME, c"object_size"), 128);
    let slabs = stat_by_name(NAME, c"slabs");
    assert!(cache.defragment(10_000)? > 0);
    let moves = stat_by_name(NAME, c"objects_moved");
    assert!(moves > ROWS / 7 / 2);
    assert_eq!(table.lookups.get(), moves);
    assert!(stat_by_name(NAME, c"slabs") < slabs / 3);
    assert!(table.has_every(7));

    // These have to be found by the keys that moved with them.
    table.keep_every(49);
    assert!(cache.defragment(10_000)? > 0);
    assert_eq!(stat_by_name(NAME, c"moves_refused"), 0);
    assert!(table.has_every(49));
    assert_eq!(cache.live(), ROWS.div_ceil(49));
    Ok(())
}

fn another_box_or_none_is_left_alone() -> Result {
    for skew in [7, 1] {
        let (cache, table) = sparse_cache(skew)?;
        cache.defragment(10_000)?;
        assert!(table.lookups.get() > 0);
        assert_eq!(stat_by_name(NAME, c"objects_moved"), 0);
        assert!(table.has_every(7));
        drop(table);
        drop(cache);
        assert!(!exists(NAME));
    }
    Ok(())
}

fn objects_move_while_others_come_and_go() -> Result {
    let (cache, table) = sparse_cache(0)?;
    let cache = Arc::new(cache, GFP_KERNEL)?;
    let stop = Arc::new(AtomicBool::new(false), GFP_KERNEL)?;
    let (its_cache, its_stop) = (cache.clone(), stop.clone());
    workqueue::system_long().try_spawn(GFP_KERNEL, move || {
        while !its_stop.load(SeqCst) && its_cache.defragment(20).is_ok() {
            crate::harness::sleep_ms(1);
        }
    })?;
    let churned = (0..3).try_for_each(|_| table.fill(&cache).map(|()| table.keep_every(7)));
    assert!(eventually(|| stat_by_name(NAME, c"objects_moved") > 0));
    stop.store(true, SeqCst);

    assert!(table.has_every(7));
    drop((cache, table));
    assert!(eventually(|| !exists(NAME)));
    churned
}

fn pressure_asks_the_owner_to_reclaim() -> Result {
    let (_cache, table) = sparse_cache(0)?;
    assert!(table.rows.lock().get(0).is_some());
    press();
    assert!(eventually(|| table.rows.lock().get(0).is_none()));
    Ok(())
}

fn a_dropped_cache_lets_go_of_its_owner_and_asks_no_more() -> Result {
    let (cache, table) = sparse_cache(0)?;
    drop(cache);
    set_by_name(NAME, c"defrag", c"10000");
    assert_eq!(table.lookups.get(), 0);
    assert!(table.has_every(7));
    assert!(Arc::into_unique_or_drop(table).is_some());
    assert!(eventually(|| !exists(NAME)));
    Ok(())
}

fn a_keyed_cache_may_be_dropped_in_atomic_context() -> Result {
    let cache_and_table = sparse_cache(0)?;
    let guard = rcu::read_lock();
    drop(cache_and_table);
    drop(guard);
    assert!(eventually(|| !exists(NAME)));
    Ok(())
}

fn a_callback_may_drop_its_cache_and_the_last_reference_to_its_owner() -> Result {
    let (cache, table) = sparse_cache(0)?;
    *table.cache.lock() = Some(cache);
    drop(table);
    set_by_name(NAME, c"defrag", c"10000");
    assert!(eventually(|| !exists(NAME)));
    Ok(())
}

cases!(
    each_move_takes_one_lookup,
    another_box_or_none_is_left_alone,
    objects_move_while_others_come_and_go,
    pressure_asks_the_owner_to_reclaim,
    a_dropped_cache_lets_go_of_its_owner_and_asks_no_more,
    a_keyed_cache_may_be_dropped_in_atomic_context,
    a_callback_may_drop_its_cache_and_the_last_reference_to_its_owner,
);
