// SPDX-License-Identifier: GPL-2.0

//! Objects that are set aside.

use crate::harness::{eventually, exists, set_by_name};
use kernel::{prelude::*, sync::new_spinlock};
use rust_slab::{ArcCache, Check, ObjectCache, Prefill, SlabArc};

const NAME: &CStr = c"typed_prefill";

fn a_prefill_serves_under_a_spinlock_while_the_cache_fails() -> Result {
    let cache = ObjectCache::<usize>::builder(NAME).debug(Check::FailSlab);
    let cache = cache.create()?;
    let list = new_spinlock!(KVec::with_capacity(300, GFP_KERNEL)?);
    let list = KBox::pin_init(list, GFP_KERNEL)?;
    let mut spare = cache.prefill(300, GFP_KERNEL)?;
    set_by_name(NAME, c"fail_every", c"1");
    assert!(cache.alloc(0, GFP_KERNEL).is_err());

    let mut list = list.lock();
    for (number, object) in spare.by_ref().enumerate() {
        assert!(list.push_within_capacity(object.write(number)).is_ok());
    }
    assert!(spare.is_empty() && spare.next().is_none());
    assert_eq!(list.iter().map(|it| **it).sum::<usize>(), 299 * 150);
    Ok(())
}

fn a_refill_adds_what_is_missing_or_nothing() -> Result {
    let cache = ObjectCache::<[u8; 1024]>::builder(NAME).limit(256 << 10);
    let (cache, flags) = (cache.create()?, GFP_KERNEL | __GFP_NOWARN);
    let mut spare = Prefill::new();
    cache.refill(&mut spare, 0, flags)?;
    cache.refill(&mut spare, 20, flags)?;
    let _taken = spare.next();
    cache.refill(&mut spare, 5, flags)?;
    assert_eq!((spare.len(), cache.live()), (19, 20));

    for too_many in [1000, 1 << 30, usize::MAX] {
        assert!(cache.refill(&mut spare, too_many, flags).is_err());
        assert_eq!((spare.len(), cache.live()), (19, 20));
    }
    cache.refill(&mut spare, 30, flags)?;
    assert_eq!((spare.len(), cache.live()), (30, 31));
    drop(spare);
    assert_eq!(cache.live(), 1);
    Ok(())
}

fn a_prefill_of_shared_objects_outlives_its_cache() -> Result {
    let mut spare = ArcCache::<u64>::new(NAME)?.prefill(3, GFP_KERNEL)?;
    let shared = SlabArc::<u64>::from(spare.next().ok_or(ENOMEM)?.write(7));
    drop((spare, shared.clone()));
    assert!(exists(NAME));
    assert!(SlabArc::into_unique_or_drop(shared).is_some_and(|it| *it == 7));
    assert!(eventually(|| !exists(NAME)));
    Ok(())
}

cases!(
    a_prefill_serves_under_a_spinlock_while_the_cache_fails,
    a_refill_adds_what_is_missing_or_nothing,
    a_prefill_of_shared_objects_outlives_its_cache,
);
