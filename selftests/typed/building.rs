// SPDX-License-Identifier: GPL-2.0

//! The builder. These also show that the crate's constants and structure match the C header.

use crate::harness::{cache_of, set, stat};
use kernel::{prelude::*, sync::SetOnce};
use rust_slab::{Builder, Check, Flag, ObjectBox, ObjectCache, Plain};

fn builder() -> Builder<'static, [u64; 9], Plain> {
    ObjectCache::builder(c"typed")
}

fn size_and_alignment_come_from_the_type() -> Result {
    #[repr(align(32))]
    struct Wide(#[expect(dead_code)] [u8; 70]);

    let cache = cache_of::<Wide>()?;
    assert_eq!(stat(&cache, c"object_size"), 96);
    assert_eq!(stat(&cache, c"align"), 32);
    assert_eq!(stat(&cache_of::<u8>()?, c"object_size"), 1);

    let raised = ObjectCache::<Wide>::builder(c"typed").align(512).create()?;
    assert_eq!(stat(&raised, c"align"), 512);
    let not_lowered = ObjectCache::<Wide>::builder(c"typed").align(8).create()?;
    assert_eq!(stat(&not_lowered, c"align"), 32);
    Ok(())
}

fn a_type_may_be_aligned_beyond_a_page() -> Result {
    #[repr(align(16384))]
    struct Huge {
        first: u8,
    }

    let cache = cache_of::<Huge>()?;
    let mut boxes = KVec::new();
    cache.extend_bulk(
        &mut boxes,
        9,
        |index| init!(Huge { first: index as u8 }),
        GFP_KERNEL,
    )?;
    assert!(boxes
        .iter()
        .all(|huge| ObjectBox::address(huge) % 16384 == 0));
    assert_eq!(boxes[8].first, 8);
    Ok(())
}

fn flags_and_checks_reach_the_cache() -> Result {
    let files = [
        (builder().flag(Flag::HwCacheAlign), c"hwcache_align"),
        (builder().flag(Flag::Dma), c"cache_dma"),
        (builder().flag(Flag::ReclaimAccount), c"reclaim_account"),
        (builder().debug(Check::Consistency), c"sanity_checks"),
        (builder().debug(Check::RedZone), c"red_zone"),
        (builder().debug(Check::Poison), c"poison"),
        (builder().debug(Check::StoreUser), c"store_user"),
        (builder().debug(Check::Trace), c"trace"),
        (builder().debug(Check::FailSlab), c"failslab"),
    ];
    let plain = builder().create()?;
    for (builder, file) in files {
        assert_eq!(
            (file, stat(&plain, file), stat(&builder.create()?, file)),
            (file, 0, 1)
        );
    }

    let quarantined = builder()
        .debug(Check::Quarantine)
        .flag(Flag::Account)
        .create()?;
    quarantined.alloc([0; 9], GFP_KERNEL)?;
    assert_eq!(stat(&quarantined, c"quarantined_objects"), 1);
    Ok(())
}

fn bad_descriptions_are_refused() -> Result {
    for builder in [
        ObjectCache::builder(c""),
        ObjectCache::builder(c"a/b"),
        builder().align(3),
        builder().align(24),
        builder().align(1 << 40),
        builder().flag(Flag::Dma).flag(Flag::Dma32),
    ] {
        assert_eq!(builder.create().err(), Some(EINVAL));
    }
    Ok(())
}

fn a_taken_name_gets_a_suffix() -> Result {
    let (first, second) = (builder().create()?, builder().create()?);
    assert_eq!(first.name(), c"typed");
    assert!(second.name().to_bytes().starts_with(b"typed#"));
    Ok(())
}

fn a_limit_fails_allocations_cleanly() -> Result {
    const LIMIT: usize = 64 << 10;

    let cache = builder().limit(LIMIT).create()?;
    let mut boxes = KVec::with_capacity(LIMIT / 72 + 1, GFP_KERNEL)?;
    while let Ok(object) = cache.alloc([1; 9], GFP_KERNEL | __GFP_NOWARN) {
        boxes.push_within_capacity(object)?;
    }
    assert!(boxes.len() > LIMIT / 72 / 2);
    assert!(stat(&cache, c"memory") <= LIMIT);
    Ok(())
}

fn a_reserve_is_set_aside() -> Result {
    let cache = builder().reserve(100).create()?;
    assert_eq!(stat(&cache, c"reserve"), 100);
    assert!(stat(&cache, c"reserve_slabs") > 0);
    Ok(())
}

fn injected_failures_are_errors() -> Result {
    let cache = builder().debug(Check::FailSlab).create()?;
    set(&cache, c"fail_every", c"1");
    assert!(cache.alloc([0; 9], GFP_KERNEL).is_err());
    assert_eq!(cache.init([0; 9], GFP_KERNEL).err(), Some(ENOMEM));
    assert_eq!(cache.pin_init([0; 9], GFP_KERNEL).err(), Some(ENOMEM));
    Ok(())
}

fn a_static_takes_one_cache() -> Result {
    static CACHE: SetOnce<ObjectCache<u64>> = SetOnce::new();

    let cache = ObjectCache::builder(c"typed_first").create_static(&CACHE)?;
    assert_eq!(
        ObjectCache::builder(c"typed_second")
            .create_static(&CACHE)
            .err(),
        Some(EEXIST)
    );
    assert_eq!(cache.name(), c"typed_first");
    Ok(())
}

cases!(
    size_and_alignment_come_from_the_type,
    a_type_may_be_aligned_beyond_a_page,
    flags_and_checks_reach_the_cache,
    bad_descriptions_are_refused,
    a_taken_name_gets_a_suffix,
    a_limit_fails_allocations_cleanly,
    a_reserve_is_set_aside,
    injected_failures_are_errors,
    a_static_takes_one_cache,
);
