// SPDX-License-Identifier: GPL-2.0

//! Caches of constructed objects.

use crate::harness::{node_of, stat, Count, Counted};
use kernel::{
    alloc::{Flags, NumaNode},
    prelude::*,
    sync::{new_mutex, Mutex},
};
use rust_slab::{Check, Construct, ConstructedCache};

fn set_up_survives_reuse_and_is_undone_once() -> Result {
    static BUILT: Count = Count::new();
    static DROPPED: Count = Count::new();

    #[pin_data]
    struct Costly {
        #[pin]
        uses: Mutex<u32>,
        pattern: [u8; 64],
        _counted: Counted<'static>,
    }

    impl Construct for Costly {
        fn construct(_: Flags) -> impl PinInit<Self, Error> {
            BUILT.up();
            try_pin_init!(Self {
                uses <- new_mutex!(0),
                pattern: [0x42; 64],
                _counted: Counted(&DROPPED),
            })
        }

        fn recycle(self: Pin<&mut Self>) {
            *self.uses.lock() += 1;
        }
    }

    let cache = ConstructedCache::<Costly>::new(c"typed")?;
    drop(cache.get(GFP_KERNEL)?);
    let built = BUILT.get();
    for uses in 1..100 {
        let again = cache.get(GFP_KERNEL | __GFP_ZERO)?;
        assert_eq!((*again.uses.lock(), again.pattern), (uses, [0x42; 64]));
    }
    assert_eq!((BUILT.get(), DROPPED.get()), (built, 0));
    assert_eq!(node_of(&*cache.get_on(NumaNode::new(1)?, GFP_KERNEL)?), 1);

    cache.shrink();
    assert_eq!(DROPPED.get(), BUILT.get());
    drop(cache.get(GFP_KERNEL)?);
    drop(cache);
    assert_eq!(DROPPED.get(), BUILT.get());
    Ok(())
}

fn debugging_leaves_constructed_objects_intact() -> Result {
    struct Pattern([u8; 40]);

    impl Construct for Pattern {
        fn construct(_: Flags) -> impl PinInit<Self, Error> {
            Ok(Self([0x42; 40]))
        }
    }

    let builder = ConstructedCache::<Pattern>::builder(c"typed")
        .debug(Check::Poison)
        .debug(Check::RedZone);
    let cache = builder.create()?;
    for _ in 0..200 {
        assert_eq!(cache.get(GFP_KERNEL)?.0, [0x42; 40]);
    }
    Ok(())
}

fn a_failed_constructor_fails_the_allocation() -> Result {
    static ATTEMPTS: Count = Count::new();
    static DROPPED: Count = Count::new();

    struct Fussy {
        flags: Flags,
        _counted: Counted<'static>,
    }

    impl Construct for Fussy {
        fn construct(flags: Flags) -> impl PinInit<Self, Error> {
            match ATTEMPTS.up() {
                4 => Err(ENOMEM),
                _ => Ok(Self {
                    flags,
                    _counted: Counted(&DROPPED),
                }),
            }
        }
    }

    let cache = ConstructedCache::<Fussy>::new(c"typed")?;
    assert!(cache.get(GFP_KERNEL | __GFP_NOWARN).is_err());
    assert_eq!((DROPPED.get(), stat(&cache, c"slabs")), (3, 0));

    let flags = cache.get(GFP_ATOMIC)?.flags;
    assert!(flags.contains(GFP_ATOMIC) && !flags.contains(GFP_KERNEL));
    Ok(())
}

cases!(
    set_up_survives_reuse_and_is_undone_once,
    debugging_leaves_constructed_objects_intact,
    a_failed_constructor_fails_the_allocation,
);
