// SPDX-License-Identifier: GPL-2.0

//! Objects that are shared by reference count.

use crate::harness::{eventually, exists, stat_by_name, Count, Counted};
use core::{marker::PhantomPinned, ptr};
use kernel::{prelude::*, workqueue};
use rust_slab::{ArcCache, SlabArc, SlabArcBorrow, UniqueSlabArc};

const NAME: &CStr = c"typed_arcs";

fn the_last_reference_drops_the_value() -> Result {
    let drops = Count::new();
    let cache = ArcCache::new(NAME)?;
    let first = cache.alloc(Counted(&drops), GFP_KERNEL)?;
    let (second, third) = (first.clone(), SlabArc::from(first.as_arc_borrow()));
    let other = cache.alloc(Counted(&drops), GFP_KERNEL)?;
    assert!(SlabArc::ptr_eq(&second, &third) && !SlabArc::ptr_eq(&first, &other));

    drop((first, second));
    assert_eq!((drops.get(), cache.live()), (0, 2));
    drop(third);
    assert_eq!((drops.get(), cache.live()), (1, 1));
    Ok(())
}

fn the_count_takes_four_bytes_and_keeps_the_alignment() -> Result {
    #[repr(align(128))]
    struct Aligned(u8);

    let _small = ArcCache::<[u32; 15]>::new(NAME)?;
    assert_eq!(stat_by_name(NAME, c"object_size"), 64);
    assert_eq!(size_of::<Option<SlabArc<u8>>>(), size_of::<usize>());

    let cache = ArcCache::new(c"typed_aligned")?;
    let aligned = cache.alloc(Aligned(9), GFP_KERNEL)?;
    assert_eq!((SlabArc::as_ptr(&aligned).addr() % 128, aligned.0), (0, 9));
    let erased: SlabArc<dyn Send + Sync> = aligned.clone();
    assert!(ptr::addr_eq(&*erased, &*aligned));
    drop((aligned, erased));
    assert_eq!(cache.live(), 0);
    Ok(())
}

fn a_value_is_built_where_it_stays() -> Result {
    #[pin_data]
    struct Rooted {
        address: usize,
        #[pin]
        _pin: PhantomPinned,
    }

    let cache = ArcCache::new(NAME)?;
    let rooted = pin_init!(&this in Rooted { address: this.addr().get(), _pin: PhantomPinned });
    let rooted = cache.pin_init(rooted, GFP_KERNEL)?;
    let unique = SlabArc::into_unique_or_drop(rooted).ok_or(EINVAL)?;
    let rooted = SlabArc::<Rooted>::from(unique);
    assert_eq!(rooted.address, SlabArc::as_ptr(&rooted).addr());
    drop(rooted.clone());
    assert_eq!(cache.live(), 1);
    Ok(())
}

fn a_failed_initializer_frees_its_object() -> Result {
    let cache = ArcCache::<Counted<'_>>::new(NAME)?;
    assert_eq!(cache.pin_init(Err(EIO), GFP_KERNEL).err(), Some(EIO));
    assert_eq!(cache.live(), 0);
    Ok(())
}

fn a_unique_pointer_drops_only_a_value_that_was_written() -> Result {
    let drops = Count::new();
    let cache = ArcCache::new(NAME)?;
    drop(cache.alloc_uninit(GFP_KERNEL)?);
    let unique = cache.alloc_uninit(GFP_KERNEL)?;
    let unique: UniqueSlabArc<dyn Send> = unique.write_init(Counted(&drops))?;
    assert_eq!(drops.get(), 0);
    drop(unique);
    assert_eq!((drops.get(), cache.live()), (1, 0));
    Ok(())
}

fn a_trait_object_takes_the_pointer_as_self() -> Result {
    trait Number {
        fn borrowed(self: SlabArcBorrow<'_, Self>) -> u64;
        fn owned(self: SlabArc<Self>) -> u64;
    }

    impl Number for u64 {
        fn borrowed(self: SlabArcBorrow<'_, Self>) -> u64 {
            *self
        }

        fn owned(self: SlabArc<Self>) -> u64 {
            *self + 1
        }
    }

    let cache = ArcCache::<u64>::new(NAME)?;
    let number: SlabArc<dyn Number> = cache.alloc(7, GFP_KERNEL)?;
    assert_eq!(number.as_arc_borrow().borrowed(), 7);
    assert_eq!(number.owned(), 8);
    assert_eq!(cache.live(), 0);
    Ok(())
}

fn of_racing_references_one_is_the_last() -> Result {
    static DROPS: Count = Count::new();
    static UNIQUE: Count = Count::new();
    let before = (DROPS.get(), UNIQUE.get());

    fn churn(shared: SlabArc<Counted<'static>>) {
        for _ in 0..10_000 {
            drop(shared.clone());
        }
        if let Some(_unique) = SlabArc::into_unique_or_drop(shared) {
            UNIQUE.up();
        }
    }

    let shared = ArcCache::new(NAME)?.alloc(Counted(&DROPS), GFP_KERNEL)?;
    for _ in 0..4 {
        let shared = shared.clone();
        workqueue::system_long().try_spawn(GFP_KERNEL, move || churn(shared))?;
    }
    churn(shared);
    assert!(eventually(|| !exists(NAME)));
    assert_eq!((DROPS.get(), UNIQUE.get()), (before.0 + 1, before.1 + 1));
    Ok(())
}

cases!(
    the_last_reference_drops_the_value,
    the_count_takes_four_bytes_and_keeps_the_alignment,
    a_value_is_built_where_it_stays,
    a_failed_initializer_frees_its_object,
    a_unique_pointer_drops_only_a_value_that_was_written,
    a_trait_object_takes_the_pointer_as_self,
    of_racing_references_one_is_the_last,
);
