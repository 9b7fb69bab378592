// SPDX-License-Identifier: GPL-2.0

//! Steps that leave something behind when the module is unloaded.

use crate::harness::cache_of;
use core::{mem::forget, ptr};
use kernel::{
    alloc::Flags,
    prelude::*,
    sync::{Arc, SetOnce},
};
use rust_slab::{
    Construct, ConstructedCache, Flag, KeyedCache, KeyedOwner, Lease, ObjectCache, RcuBox,
    RcuCache, Relocation,
};

fn say(line: &CStr) {
    // SAFETY: The string matches the format.
    unsafe { kernel::bindings::_printk(c"\x016typed: %s\n".as_char_ptr(), line.as_char_ptr()) };
}

fn forget_a_pinned_box() -> Result {
    let cache = ObjectCache::<[u8; 64]>::builder(c"typed_forgotten")
        .flag(Flag::NoLeakTrace)
        .create()?;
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

fn forget_a_keyed_cache() -> Result {
    struct Shedder;

    impl KeyedOwner<u64> for Shedder {
        fn relocate(&self, _: usize, _: Relocation<'_, u64>) {}

        fn reclaim(&self) {
            say(c"reclaim");
        }
    }

    let cache = KeyedCache::new(c"typed_shedder", Arc::new(Shedder, GFP_KERNEL)?)?;
    drop(cache.alloc(0, 1, GFP_KERNEL)?);
    forget(cache);
    Ok(())
}

/// Each link's drop starts a grace period for the next.
struct Link(Option<RcuBox<Link>>);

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

    ObjectCache::builder(c"typed_links").create_static(&LINKS)?;
    ObjectCache::builder(c"typed_chains")
        .create_static(&CHAINS)?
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

struct Outer(Option<Lease<Inner>>);

impl Construct for Outer {
    fn construct(_: Flags) -> impl PinInit<Self, Error> {
        Ok(Self(None))
    }
}

/// The older cache, which has a reserve too, can be emptied only after the newer.
fn nest_static_caches() -> Result {
    static INNER: SetOnce<ConstructedCache<Inner>> = SetOnce::new();
    static OUTER: SetOnce<ConstructedCache<Outer>> = SetOnce::new();

    let inners = ObjectCache::builder(c"typed_inner")
        .reserve(1)
        .create_static(&INNER)?;
    let outers = ObjectCache::builder(c"typed_outer").create_static(&OUTER)?;
    let mut inner = inners.get(GFP_KERNEL)?;
    inner.leased = true;
    outers.get(GFP_KERNEL)?.0 = Some(inner);
    Ok(())
}

cases!(; steps:
    forget_a_pinned_box,
    forget_an_object_box,
    forget_a_keyed_cache,
    fill_static_caches,
    nest_static_caches,
);
