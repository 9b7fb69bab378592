// SPDX-License-Identifier: GPL-2.0

//! `ObjectBox`.

use crate::harness::{cache_of, node_of, stat, Count, Counted};
use core::{marker::PhantomPinned, ptr};
use kernel::{
    alloc::{AllocError, NumaNode},
    prelude::*,
    types::ForeignOwnable,
};
use rust_slab::ObjectBox;

static_assert!(size_of::<Option<ObjectBox<[u8; 100]>>>() == size_of::<usize>());

/// Remembers where it was built.
#[pin_data]
struct Anchored {
    home: usize,
    #[pin]
    _pin: PhantomPinned,
}

impl Anchored {
    fn new() -> impl PinInit<Self> {
        pin_init!(&this in Self { home: this.as_ptr().addr(), _pin: PhantomPinned })
    }

    fn is_at_home(&self) -> bool {
        self.home == ptr::from_ref(self).addr()
    }
}

fn dropping_runs_the_destructor_and_frees() -> Result {
    let drops = Count::new();
    let cache = cache_of()?;
    let object = cache.alloc(Counted(&drops), GFP_KERNEL)?;
    assert_eq!((drops.get(), stat(&cache, c"live_objects")), (0, 1));
    drop(object);
    assert_eq!((drops.get(), stat(&cache, c"live_objects")), (1, 0));
    cache.shrink();
    assert_eq!(stat(&cache, c"slabs"), 0);
    Ok(())
}

fn value_and_object_can_part() -> Result {
    let drops = Count::new();
    let cache = cache_of()?;
    let first = cache.alloc(Counted(&drops), GFP_KERNEL)?;
    let address = ObjectBox::address(&first);

    let second = ObjectBox::drop_contents(first).write(Counted(&drops));
    assert_eq!((drops.get(), ObjectBox::address(&second)), (1, address));
    let _value = ObjectBox::into_inner(second);
    assert_eq!((drops.get(), cache.live()), (1, 0));
    Ok(())
}

fn a_failed_initializer_is_unwound() -> Result {
    struct Pair<'a> {
        _first: Counted<'a>,
        _second: u32,
    }
    #[derive(Debug, PartialEq)]
    struct Custom;

    let drops = &Count::new();
    let cache = cache_of::<Pair<'_>>()?;
    let failing = || {
        try_init!(Pair {
            _first: Counted(drops),
            _second: Err(EIO)?
        })
    };
    assert_eq!(cache.init(failing(), GFP_KERNEL).err(), Some(EIO));
    assert_eq!(cache.pin_init(failing(), GFP_KERNEL).err(), Some(EIO));

    let custom = init!(Pair { _first: Counted(drops), _second: Err(Custom)? }? Custom);
    assert_eq!(
        cache.alloc_uninit(GFP_KERNEL)?.write_init(custom).err(),
        Some(Custom)
    );
    assert_eq!((drops.get(), cache.live()), (3, 0));
    Ok(())
}

fn a_pinned_value_is_built_in_its_object() -> Result {
    let cache = cache_of()?;
    assert!(cache.pin_init(Anchored::new(), GFP_KERNEL)?.is_at_home());
    Ok(())
}

/// A copy through the stack would overflow it.
fn a_megabyte_is_built_in_place() -> Result {
    let cache = cache_of::<[u32; 1 << 18]>()?;
    let table = cache.init(
        pin_init::init_array_from_fn(|index| index as u32),
        GFP_KERNEL,
    )?;
    assert_eq!(table[(1 << 18) - 1], (1 << 18) - 1);
    Ok(())
}

fn gfp_flags_are_passed_on() -> Result {
    let cache = cache_of::<[u8; 200]>()?;
    let dirty = ObjectBox::address(&cache.alloc([0xee; 200], GFP_KERNEL)?);
    let zeroed = cache.alloc_uninit(GFP_KERNEL | __GFP_ZERO)?;
    assert_eq!(ObjectBox::address(&zeroed), dirty);
    // SAFETY: `__GFP_ZERO` initializes the bytes.
    assert_eq!(unsafe { zeroed.assume_init_read() }, [0; 200]);

    // Growing with the wrong flags would sleep here, which the debug kernels report.
    let mut boxes = KVec::with_capacity(100, GFP_KERNEL)?;
    let _guard = kernel::sync::rcu::read_lock();
    for _ in 0..100 {
        boxes.push_within_capacity(cache.alloc([1; 200], GFP_ATOMIC)?)?;
    }
    Ok(())
}

fn objects_come_from_the_chosen_node() -> Result {
    let cache = cache_of::<u64>()?;
    for node in [1, 0, 1] {
        assert_eq!(
            node_of(&*cache.alloc_uninit_on(NumaNode::new(node)?, GFP_KERNEL)?),
            node
        );
    }
    assert_eq!(
        cache.alloc_uninit_on(NumaNode::new(7)?, GFP_KERNEL).err(),
        Some(AllocError)
    );
    Ok(())
}

fn boxes_survive_being_foreign() -> Result {
    type Byte = ObjectBox<u8>;
    type Pinned = Pin<ObjectBox<Anchored>>;

    let (bytes, anchors) = (cache_of::<u8>()?, cache_of::<Anchored>()?);
    let byte = bytes.alloc(1, GFP_KERNEL)?.into_foreign();
    let pinned = anchors
        .pin_init(Anchored::new(), GFP_KERNEL)?
        .into_foreign();
    assert_eq!((Byte::FOREIGN_ALIGN, byte.addr() % 8), (8, 0));

    // SAFETY: Each pointer came from a box of that type, and is taken back once, at the end.
    unsafe {
        *Byte::borrow_mut(byte) += 1;
        assert_eq!(*Byte::borrow(byte), 2);
        assert!(Pinned::borrow(pinned).is_at_home());
        assert!(Pinned::borrow_mut(pinned).is_at_home());
        drop((Byte::from_foreign(byte), Pinned::from_foreign(pinned)));
    }
    assert_eq!((bytes.live(), anchors.live()), (0, 0));

    // Only newer kernels let a foreign value borrow.
    #[cfg(not(foreign_needs_static))]
    {
        let drops = Count::new();
        let cache = cache_of::<Counted<'_>>()?;
        let borrowing = cache.alloc(Counted(&drops), GFP_KERNEL)?.into_foreign();
        // SAFETY: The pointer came from a box of this type, and is taken back once.
        drop(unsafe { ObjectBox::<Counted<'_>>::from_foreign(borrowing) });
        assert_eq!((drops.get(), cache.live()), (1, 0));
    }
    Ok(())
}

cases!(
    dropping_runs_the_destructor_and_frees,
    value_and_object_can_part,
    a_failed_initializer_is_unwound,
    a_pinned_value_is_built_in_its_object,
    a_megabyte_is_built_in_place,
    gfp_flags_are_passed_on,
    objects_come_from_the_chosen_node,
    boxes_survive_being_foreign,
);
