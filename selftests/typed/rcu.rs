// SPDX-License-Identifier: GPL-2.0

//! Drop after a grace period.

use crate::harness::{eventually, exists, node_of, Count, Counted};
use core::{
    ptr,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
};
use kernel::{
    alloc::NumaNode,
    prelude::*,
    sync::{rcu, Arc, SetOnce},
    time::{delay::udelay, Delta},
    workqueue,
};
use rust_slab::{RcuCache, RcuCell};

fn barrier() {
    // SAFETY: It only waits.
    unsafe { kernel::bindings::rcu_barrier() };
}

fn the_drop_waits_for_readers() -> Result {
    static DROPS: Count = Count::new();

    let cache = RcuCache::new(c"typed_rcu")?;
    let cell = RcuCell::new(Some(cache.alloc(Counted(&DROPS), GFP_KERNEL)?));

    let guard = rcu::read_lock();
    assert!(cell.read(&guard).is_some());
    drop(cell.replace(None));
    (0..50).for_each(|_| udelay(Delta::from_millis(1)));
    let while_reading = (cell.read(&guard).is_none(), DROPS.get(), cache.live());
    drop(guard);

    assert_eq!(while_reading, (true, 0, 1));
    barrier();
    assert_eq!((DROPS.get(), cache.live()), (1, 0));
    Ok(())
}

fn the_cache_ends_only_after_its_pending_drops() -> Result {
    static DROPS: Count = Count::new();

    let cache = RcuCache::new(c"typed_pending")?;
    for _ in 0..500 {
        RcuCell::new(Some(cache.alloc(Counted(&DROPS), GFP_KERNEL)?));
    }
    drop(cache);
    assert!(eventually(|| !exists(c"typed_pending")));
    assert_eq!(DROPS.get(), 500);
    Ok(())
}

fn rcu_boxes_honour_node_alignment_and_errors() -> Result {
    let cache = RcuCache::<u8>::builder(c"typed_rcu").align(128).create()?;
    assert_eq!(cache.alloc(Err(EIO), GFP_KERNEL).err(), Some(EIO));
    assert_eq!(cache.live(), 0);

    let remote = cache.alloc_on(NumaNode::new(1)?, 9, GFP_KERNEL)?;
    assert_eq!(
        (
            *remote,
            node_of(&*remote),
            ptr::from_ref(&*remote).addr() % 128
        ),
        (9, 1, 0)
    );
    Ok(())
}

fn a_reader_never_sees_a_dropped_value() -> Result {
    /// Not zero until it is dropped.
    struct Version(AtomicU64);

    impl Drop for Version {
        fn drop(&mut self) {
            self.0.store(0, Relaxed);
        }
    }

    static VERSIONS: SetOnce<RcuCache<Version>> = SetOnce::new();
    static WRITERS_DONE: Count = Count::new();

    let cache = RcuCache::builder(c"typed_versions").create_static(&VERSIONS)?;
    let version = |number| {
        cache
            .alloc(Version(AtomicU64::new(number)), GFP_KERNEL)
            .ok()
    };
    let cell = Arc::new(RcuCell::new(version(1)), GFP_KERNEL)?;
    for _ in 0..2 {
        let cell = cell.clone();
        workqueue::system_long().try_spawn(GFP_KERNEL, move || {
            for number in 1..5000 {
                cell.replace(version(number));
            }
            WRITERS_DONE.up();
        })?;
    }

    let read_steadily = || {
        let guard = rcu::read_lock();
        let Some(Version(number)) = cell.read(&guard) else {
            return false;
        };
        let first = number.load(Relaxed);
        udelay(Delta::from_micros(50));
        first != 0 && number.load(Relaxed) == first
    };
    assert!(eventually(|| {
        assert!((0..200).all(|_| read_steadily()));
        WRITERS_DONE.get() == 2
    }));
    barrier();
    assert_eq!(cache.live(), 1);
    Ok(())
}

cases!(
    the_drop_waits_for_readers,
    the_cache_ends_only_after_its_pending_drops,
    rcu_boxes_honour_node_alignment_and_errors,
    a_reader_never_sees_a_dropped_value,
);
