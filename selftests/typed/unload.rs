// SPDX-License-Identifier: GPL-2.0

//! Steps that leave something behind when the module is unloaded.

use crate::harness::{cache_of, make};
use core::{mem::forget, ptr};
use kernel::{alloc::Flags, prelude::*, sync::SetOnce};
use rust_slab::{
    Cache, Construct, ConstructedCache, Flag, Lease, ObjectCache, Owner, RcuBox, RcuCache, Reclaim,
};

fn say(line: &CStr) {
    // SAFETY: The string matches the format.
    unsafe { kernel::bindings::_printk(c"\x016typed: %s\n".as_char_ptr(), line.as_char_ptr()) };
}

fn forget_a_pinned_box() -> Result {
    let cache = make(Cache::<[u8; 64]>::builder(c"typed_forgotten").flag(Flag::NoLeakTrace))?;
    let pinned = cache.pin_init([0x11; 64], GFP_KERNEL)?;
    let object = ptr::from_ref(&*pinned);
    forget(pinned);
    drop(cache);

    let other = cache_of::<[u8; 64]>()?;
    let mut boxes = KVec::new();
    other.extend_bulk(&mut boxes, 5000, |_| [0x22; 64], GFP_KERNEL)?;
    // SAFETY: `Pin` promises that the memory is not reused, which is what this checks.
    assert_eq!(unsafe { object.read_volatile() }, [0x11; 64]);
    Ok(())
}

fn forget_an_object_box() -> Result {
    let cache = ObjectCache::<u64>::builder(c"typed_leaky").flag(Flag::NoLeakTrace);
    forget(cache.create()?.alloc(1, GFP_KERNEL)?);
    Ok(())
}

fn forget_a_pool() -> Result {
    struct Shedder;

    impl Owner for Shedder {
        type Cache = Cache<u64>;
        type State<'c> = ();

        fn state<'c>(self, _: &'c Self::Cache) -> impl PinInit<(), Error> {
            Ok(())
        }
    }

    impl Reclaim for Shedder {
        fn reclaim<'c>(_: &'c Self::Cache, (): &()) {
            say(c"reclaim");
        }
    }

    let builder = Cache::builder(c"typed_pool").pool(Shedder).with_reclaim();
    let pool = KBox::pin_init(builder.build(), GFP_KERNEL)?;
    drop(pool.cache().alloc(1, GFP_KERNEL)?);
    forget(pool);
    Ok(())
}

/// Each link's drop starts a grace period for the next.
struct Link(Option<RcuBox<'static, Link>>);

static LINKS: SetOnce<RcuCache<Link>> = SetOnce::new();

impl Drop for Link {
    fn drop(&mut self) {
        if self.0.is_none() {
            say(c"last link dropped");
        }
    }
}

/// Its drop, which only the unloading causes, uses another static cache.
struct Chain {
    armed: bool,
}

impl Construct for Chain {
    fn construct(_: Flags) -> impl PinInit<Self, Error> {
        Ok(Self { armed: false })
    }
}

impl Drop for Chain {
    fn drop(&mut self) {
        if let (true, Some(links)) = (self.armed, LINKS.as_ref()) {
            (0..10).fold(None, |next, _| links.alloc(Link(next), GFP_KERNEL).ok());
        }
    }
}

fn fill_static_caches() -> Result {
    static CHAINS: SetOnce<ConstructedCache<Chain>> = SetOnce::new();

    Cache::builder(c"typed_links").build_static(&LINKS)?;
    Cache::builder(c"typed_chains")
        .build_static(&CHAINS)?
        .get(GFP_KERNEL)?
        .armed = true;
    Ok(())
}

struct Inner {
    leased: bool,
}

impl Construct for Inner {
    fn construct(_: Flags) -> impl PinInit<Self, Error> {
        Ok(Self { leased: false })
    }
}

impl Drop for Inner {
    fn drop(&mut self) {
        if self.leased {
            say(c"inner value dropped");
        }
    }
}

struct Outer(Option<Lease<'static, Inner>>);

impl Construct for Outer {
    fn construct(_: Flags) -> impl PinInit<Self, Error> {
        Ok(Self(None))
    }
}

/// The older cache, which has a reserve too, can be emptied only after the newer.
fn nest_static_caches() -> Result {
    static INNER: SetOnce<ConstructedCache<Inner>> = SetOnce::new();
    static OUTER: SetOnce<ConstructedCache<Outer>> = SetOnce::new();

    let inners = Cache::builder(c"typed_inner")
        .reserve(1)
        .build_static(&INNER)?;
    let outers = Cache::builder(c"typed_outer").build_static(&OUTER)?;
    let mut inner = inners.get(GFP_KERNEL)?;
    inner.leased = true;
    outers.get(GFP_KERNEL)?.0 = Some(inner);
    Ok(())
}

cases!(; steps:
    forget_a_pinned_box,
    forget_an_object_box,
    forget_a_pool,
    fill_static_caches,
    nest_static_caches,
);
