// SPDX-License-Identifier: GPL-2.0

//! Caches whose objects may outlive them.

use crate::harness::{eventually, exists, sleep_ms, stat_by_name, Count, Counted};
use kernel::{
    alloc::{Flags, NumaNode},
    maple_tree::MapleTree,
    prelude::*,
    sync::{rcu, Arc},
    types::ForeignOwnable,
    workqueue,
    xarray::{AllocKind, XArray},
};
use rust_slab::{ArcCache, Construct, Constructed, ObjectBox, ObjectCache, Rcu, RcuBox};

const NAME: &CStr = c"typed_objects";

fn an_empty_cache_ends_with_its_drop() -> Result {
    let cache = ObjectCache::<u64>::new(NAME)?;
    drop(cache.alloc(1, GFP_KERNEL)?);
    assert!(exists(NAME));
    drop(cache);
    assert!(!exists(NAME));
    Ok(())
}

fn a_bad_name_is_an_error() -> Result {
    assert_eq!(ObjectCache::<u64>::new(c"a/b").err(), Some(EINVAL));
    Ok(())
}

fn a_dropped_cache_ends_with_its_last_object() -> Result {
    let cache = ObjectCache::<[usize; 32]>::new(NAME)?;
    let mut boxes = KVec::new();
    for number in 0..1000 * (kernel::page::PAGE_SIZE / 4096) {
        boxes.push(cache.alloc([number; 32], GFP_KERNEL)?, GFP_KERNEL)?;
    }
    let far = cache.alloc_uninit_on(NumaNode::new(1)?, GFP_KERNEL)?;
    let slabs = stat_by_name(NAME, c"slabs");
    boxes.truncate(100);
    drop(cache);
    assert!(stat_by_name(NAME, c"slabs") < slabs / 2);

    assert!(boxes
        .iter()
        .enumerate()
        .all(|(number, it)| it[31] == number));
    drop(boxes);
    // Long enough for the cache to be looked at several times.
    sleep_ms(100);
    assert_eq!(stat_by_name(NAME, c"live_objects"), 1);
    drop(far);
    assert!(eventually(|| !exists(NAME)));
    Ok(())
}

fn a_cache_may_be_dropped_in_atomic_context() -> Result {
    let cache = ObjectCache::<u64>::new(NAME)?;
    let object = cache.alloc(7, GFP_KERNEL)?;
    let guard = rcu::read_lock();
    drop(cache);
    assert_eq!(*object, 7);
    drop(object);
    drop(guard);
    assert!(eventually(|| !exists(NAME)));
    Ok(())
}

fn an_object_may_hold_its_own_cache() -> Result {
    struct Holder(#[allow(dead_code)] Arc<ObjectCache<Holder>>);

    let cache = Arc::new(ObjectCache::<Holder>::new(NAME)?, GFP_KERNEL)?;
    let holder = cache.alloc(Holder(cache.clone()), GFP_KERNEL)?;
    drop(cache);
    drop(holder);
    assert!(eventually(|| !exists(NAME)));
    Ok(())
}

/// Under KASAN, this finds a free that touches its cache after that has ended.
fn frees_on_other_cpus_race_with_the_drop() -> Result {
    static DROPS: Count = Count::new();
    let before = DROPS.get();

    for _ in 0..10 {
        let cache = ObjectCache::<Counted<'static>>::new(NAME)?;
        for _ in 0..20 {
            let object = cache.alloc(Counted(&DROPS), GFP_KERNEL)?;
            workqueue::system_long().try_spawn(GFP_KERNEL, move || drop(object))?;
        }
        drop(cache);
        assert!(eventually(|| !exists(NAME)));
    }
    assert_eq!(DROPS.get() - before, 200);
    Ok(())
}

fn a_box_coerces_and_drops_as_what_it_was() -> Result {
    let drops = Count::new();
    let cache = ObjectCache::<(Counted<'_>, [u8; 100])>::new(NAME)?;
    let object: ObjectBox<dyn Send> = cache.alloc((Counted(&drops), [0; 100]), GFP_KERNEL)?;
    assert_eq!(size_of_val(&*object), 112);
    drop(ObjectBox::into_pin(object));
    assert_eq!((drops.get(), cache.live()), (1, 0));

    let cache = ObjectCache::<[u16; 5]>::new(c"typed_slices")?;
    let slice: ObjectBox<[u16]> = cache.alloc([1, 2, 3, 4, 5], GFP_KERNEL)?;
    assert_eq!(slice.iter().sum::<u16>(), 15);
    Ok(())
}

fn rcu_boxes_that_hold_each_other_outlive_their_cache() -> Result {
    struct Link(#[allow(dead_code)] Option<RcuBox<Link>>);

    let cache = ObjectCache::<Link, Rcu>::new(NAME)?;
    let mut first = None;
    for _ in 0..5 {
        first = Some(cache.alloc(Link(first), GFP_KERNEL)?);
    }
    drop(cache);
    assert_eq!(stat_by_name(NAME, c"live_objects"), 5);
    drop(first);
    assert!(eventually(|| !exists(NAME)));
    Ok(())
}

static MADE: Count = Count::new();
static UNMADE: Count = Count::new();

struct Buffer(u64);

impl Construct for Buffer {
    fn construct(_: Flags) -> impl PinInit<Self, Error> {
        MADE.up();
        Ok(Self(7))
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        UNMADE.up();
    }
}

fn a_lease_outlives_its_cache_and_all_values_are_dropped() -> Result {
    let lease = ObjectCache::<Buffer, Constructed>::new(NAME)?.get(GFP_KERNEL)?;
    assert_eq!(lease.0, 7);
    assert!(MADE.get() > UNMADE.get());
    drop(lease);
    assert!(eventually(|| !exists(NAME) && MADE.get() == UNMADE.get()));
    Ok(())
}

/// Puts three pointers to a 7 in an XArray and three in a maple tree, and takes one of each out.
fn use_containers<P: ForeignOwnable>(
    make: impl Fn() -> Result<P>,
    read: impl Fn(P::Borrowed<'_>) -> u64,
    read_mut: impl Fn(P::BorrowedMut<'_>) -> u64,
) -> Result {
    let array = KBox::pin_init(XArray::new(AllocKind::Alloc), GFP_KERNEL)?;
    let tree = KBox::pin_init(MapleTree::new(), GFP_KERNEL)?;
    for index in [0, 100, 10_000] {
        let pointer = make()?;
        array.lock().store(index, pointer, GFP_KERNEL)?;
        tree.insert_range(index..index + 10, make()?, GFP_KERNEL)?;
    }
    assert_eq!(array.lock().get(100).map(read), Some(7));
    assert_eq!(tree.lock().load(105).map(read_mut), Some(7));
    assert!(array.lock().remove(0).is_some());
    assert!(tree.erase(3).is_some());
    Ok(())
}

fn the_kernels_containers_take_every_pointer() -> Result {
    let boxes = ObjectCache::<u64>::new(c"typed_boxes")?;
    use_containers(|| Ok(boxes.alloc(7, GFP_KERNEL)?), |it| *it, |it| *it)?;
    use_containers(|| boxes.pin_init(7, GFP_KERNEL), |it| *it, |it| *it)?;
    let arcs = ArcCache::<u64>::new(c"typed_arcs")?;
    use_containers(|| Ok(arcs.alloc(7, GFP_KERNEL)?), |it| *it, |it| *it)?;
    let leases = ObjectCache::<Buffer, Constructed>::new(c"typed_leases")?;
    use_containers(|| Ok(leases.get(GFP_KERNEL)?), |it| it.0, |it| it.0)?;
    let deferred = ObjectCache::<u64, Rcu>::new(c"typed_deferred")?;
    use_containers(|| deferred.alloc(7, GFP_KERNEL), |it| *it, |it| *it)?;

    assert_eq!((boxes.live(), arcs.live(), leases.live()), (0, 0, 0));
    assert!(eventually(|| deferred.live() == 0));
    Ok(())
}

cases!(
    an_empty_cache_ends_with_its_drop,
    a_bad_name_is_an_error,
    a_dropped_cache_ends_with_its_last_object,
    a_cache_may_be_dropped_in_atomic_context,
    an_object_may_hold_its_own_cache,
    frees_on_other_cpus_race_with_the_drop,
    a_box_coerces_and_drops_as_what_it_was,
    rcu_boxes_that_hold_each_other_outlive_their_cache,
    a_lease_outlives_its_cache_and_all_values_are_dropped,
    the_kernels_containers_take_every_pointer,
);
