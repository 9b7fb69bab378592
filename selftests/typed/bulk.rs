// SPDX-License-Identifier: GPL-2.0

//! Bulk allocation and free.

use crate::harness::{cache_of, Count, Counted};
use kernel::prelude::*;
use rust_slab::ObjectCache;

fn bulk_objects_are_distinct() -> Result {
    let cache = cache_of::<usize>()?;
    let mut numbers = 0..;
    let boxes = cache.alloc_bulk::<40>(GFP_KERNEL)?;
    let boxes = boxes.map(|object| object.write(numbers.next().unwrap_or_default()));
    assert!(boxes.iter().map(|object| **object).eq(0..40));
    assert!(cache.alloc_bulk::<0>(GFP_KERNEL).is_ok());
    assert_eq!(cache.live(), 40);
    Ok(())
}

fn bulk_free_drops_each_value_once() -> Result {
    for count in [0, 1, 31, 32, 33, 64, 1000] {
        let drops = Count::new();
        let cache = cache_of::<Counted<'_>>()?;
        let mut boxes = KVec::new();
        cache.extend_bulk(&mut boxes, count, |_| Counted(&drops), GFP_KERNEL)?;
        assert_eq!((boxes.len(), cache.live(), drops.get()), (count, count, 0));
        cache.free_bulk(boxes);
        assert_eq!((cache.live(), drops.get()), (0, count));
    }
    Ok(())
}

fn a_failed_initializer_undoes_the_whole_batch() -> Result {
    for failing in [0, 4, 9] {
        let drops = Count::new();
        let cache = cache_of::<Counted<'_>>()?;
        let mut boxes = KVec::new();
        boxes.push(cache.alloc(Counted(&drops), GFP_KERNEL)?, GFP_KERNEL)?;

        let init = |index| {
            if index == failing {
                Err(EIO)
            } else {
                Ok(Counted(&drops))
            }
        };
        assert_eq!(
            cache.extend_bulk(&mut boxes, 10, init, GFP_KERNEL),
            Err(EIO)
        );
        assert_eq!((boxes.len(), cache.live(), drops.get()), (1, 1, failing));
    }
    Ok(())
}

fn a_batch_past_the_limit_takes_nothing() -> Result {
    let cache = ObjectCache::<[u64; 512]>::builder(c"typed")
        .limit(128 << 10)
        .create()?;
    let flags = GFP_KERNEL | __GFP_NOWARN;
    assert!(cache.alloc_bulk::<33>(flags).is_err());

    let mut boxes = KVec::new();
    assert_eq!(
        cache.extend_bulk(&mut boxes, 33, |_| pin_init::init_zeroed(), flags),
        Err(ENOMEM)
    );
    assert_eq!((boxes.len(), cache.live()), (0, 0));
    Ok(())
}

cases!(
    bulk_objects_are_distinct,
    bulk_free_drops_each_value_once,
    a_failed_initializer_undoes_the_whole_batch,
    a_batch_past_the_limit_takes_nothing,
);
