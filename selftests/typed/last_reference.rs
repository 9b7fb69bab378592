// SPDX-License-Identifier: GPL-2.0

//! Caches that are dropped where nothing may wait for their callbacks.

use crate::harness::{eventually, exists, press, set_by_name, sleep_ms, Count};
use core::{
    ptr,
    sync::atomic::{AtomicPtr, Ordering::SeqCst},
};
use kernel::{
    alloc::Flags,
    prelude::*,
    sync::{new_mutex, new_spinlock, rcu, Arc, Mutex},
};
use rust_slab::{
    Construct, ConstructedCache, KeyedCache, KeyedOwner, ObjectBox, RcuCache, Relocation,
};

const NAME: &CStr = c"typed_last";
const OTHER_NAME: &CStr = c"typed_other";

/// Each case has its own.
struct Events {
    callbacks_entered: Count,
    /// The callbacks that let go of a cache, and then found their own owner still there.
    owners_intact: Count,
    owners_dropped: Count,
}

macro_rules! events {
    () => {{
        static EVENTS: Events = Events {
            callbacks_entered: Count::new(),
            owners_intact: Count::new(),
            owners_dropped: Count::new(),
        };
        &EVENTS
    }};
}

type Block = [u64; 32];
type Blocks = KeyedCache<Block, Device>;

#[pin_data(PinnedDrop)]
struct Device {
    /// The next callback drops it.
    #[pin]
    reference: Mutex<Option<Arc<Blocks>>>,
    #[pin]
    blocks: Mutex<KVec<ObjectBox<Block>>>,
    events: &'static Events,
    /// How many callbacks must have started before one drops its reference.
    meet: usize,
}

#[pinned_drop]
impl PinnedDrop for Device {
    fn drop(self: Pin<&mut Self>) {
        // The kernel complains if this context may not sleep.
        sleep_ms(1);
        self.events.owners_dropped.up();
    }
}

impl Device {
    fn let_go(&self) {
        let (events, meet) = (self.events, self.meet);
        let Some(reference) = self.reference.lock().take() else {
            return;
        };
        events.callbacks_entered.up();
        assert!(eventually(|| events.callbacks_entered.get() == meet));
        drop(reference);
        // Gives a drop that does not wait for this callback the time to show itself.
        sleep_ms(50);
        let some_owner_is_left = events.owners_dropped.get() < meet;
        if some_owner_is_left && self.blocks.lock().iter().all(|block| block[0] % 50 == 0) {
            events.owners_intact.up();
        }
    }
}

impl KeyedOwner<Block> for Device {
    fn relocate(&self, _: usize, _: Relocation<'_, Block>) {
        self.let_go();
    }

    fn reclaim(&self) {
        self.let_go();
    }
}

/// Makes a cache with sparse slabs, which has the only reference to its owner.
fn device(name: &CStr, events: &'static Events, meet: usize) -> Result<Arc<Blocks>> {
    let device = pin_init!(Device {
        reference <- new_mutex!(None),
        blocks <- new_mutex!(KVec::new()),
        events,
        meet,
    });
    let cache = Blocks::new(name, Arc::pin_init(device, GFP_KERNEL)?)?;
    let mut blocks = KVec::new();
    for key in 0..1000 {
        blocks.push(cache.alloc(key, [key as u64; 32], GFP_KERNEL)?, GFP_KERNEL)?;
    }
    blocks.retain(|block| block[0] % 50 == 0);
    *cache.owner().blocks.lock() = blocks;
    Ok(Arc::new(cache, GFP_KERNEL)?)
}

fn give(cache: &Blocks, reference: Arc<Blocks>) {
    *cache.owner().reference.lock() = Some(reference);
}

fn is_destroyed(name: &CStr) -> bool {
    eventually(|| !exists(name))
}

fn cache_dropped_by_its_own_callback(provoke: impl Fn(), events: &'static Events) -> Result {
    let cache = device(NAME, events, 1)?;
    give(&cache, cache.clone());
    drop(cache);
    assert!(exists(NAME));

    provoke();
    assert!(is_destroyed(NAME));
    assert_eq!(events.owners_intact.get(), 1);
    assert_eq!(events.owners_dropped.get(), 1);
    Ok(())
}

fn reclaim_may_drop_its_own_cache() -> Result {
    cache_dropped_by_its_own_callback(press, events!())
}

fn relocate_may_drop_its_own_cache() -> Result {
    cache_dropped_by_its_own_callback(|| set_by_name(NAME, c"defrag", c"1000"), events!())
}

fn two_callbacks_may_drop_each_others_caches() -> Result {
    let events = events!();
    let first = device(NAME, events, 2)?;
    let second = device(OTHER_NAME, events, 2)?;
    give(&first, second.clone());
    give(&second, first.clone());
    drop((first, second));

    press();
    assert!(is_destroyed(NAME) && is_destroyed(OTHER_NAME));
    assert_eq!(events.owners_intact.get(), 2);
    assert_eq!(events.owners_dropped.get(), 2);
    Ok(())
}

/// Has `dispose` drop a keyed cache and an RCU cache, whose destruction waits for a grace period.
fn dropped_by(
    dispose: impl FnOnce((Arc<Blocks>, RcuCache<u64>)) -> Result,
    events: &'static Events,
) -> Result {
    let cache = RcuCache::new(OTHER_NAME)?;
    drop(cache.alloc(1, GFP_KERNEL)?);
    dispose((device(NAME, events, 1)?, cache))?;

    assert!(is_destroyed(NAME) && is_destroyed(OTHER_NAME));
    assert_eq!(events.owners_dropped.get(), 1);
    Ok(())
}

fn an_rcu_callback_may_drop_caches() -> Result {
    let dispose = |both| {
        let carriers = RcuCache::new(c"typed_carriers")?;
        drop(carriers.alloc(both, GFP_KERNEL)?);
        Ok(())
    };
    dropped_by(dispose, events!())
}

fn an_rcu_reader_may_drop_caches() -> Result {
    let dispose = |both| {
        let _guard = rcu::read_lock();
        drop(both);
        Ok(())
    };
    dropped_by(dispose, events!())
}

fn caches_may_be_dropped_under_a_spinlock() -> Result {
    let dispose = |both| {
        let slot = KBox::pin_init(new_spinlock!(Some(both)), GFP_KERNEL)?;
        *slot.lock() = None;
        Ok(())
    };
    dropped_by(dispose, events!())
}

fn a_destructor_may_drop_its_own_cache() -> Result {
    struct Keeper(Option<Arc<ConstructedCache<Keeper>>>);

    impl Construct for Keeper {
        fn construct(_: Flags) -> impl PinInit<Self, Error> {
            Ok(Self(None))
        }
    }

    let cache = Arc::new(ConstructedCache::<Keeper>::new(NAME)?, GFP_KERNEL)?;
    cache.get(GFP_KERNEL)?.0 = Some(cache.clone());
    drop(cache);

    set_by_name(NAME, c"shrink", c"1");
    assert!(is_destroyed(NAME));
    Ok(())
}

fn a_constructor_may_drop_its_own_cache() -> Result {
    struct Taker(#[expect(dead_code)] u64);

    static LAST: AtomicPtr<ConstructedCache<Taker>> = AtomicPtr::new(ptr::null_mut());

    impl Construct for Taker {
        fn construct(_: Flags) -> impl PinInit<Self, Error> {
            let cache = LAST.swap(ptr::null_mut(), SeqCst);
            if !cache.is_null() {
                // SAFETY: It is from `Arc::into_raw`, and the swap gave it to this call alone.
                drop(unsafe { Arc::from_raw(cache) });
            }
            Ok(Self(0))
        }
    }

    let cache = Arc::new(ConstructedCache::<Taker>::new(NAME)?, GFP_KERNEL)?;
    LAST.store(Arc::into_raw(cache).cast_mut(), SeqCst);

    set_by_name(NAME, c"reserve", c"1");
    assert!(is_destroyed(NAME));
    Ok(())
}

cases!(
    reclaim_may_drop_its_own_cache,
    relocate_may_drop_its_own_cache,
    two_callbacks_may_drop_each_others_caches,
    an_rcu_callback_may_drop_caches,
    an_rcu_reader_may_drop_caches,
    caches_may_be_dropped_under_a_spinlock,
    a_destructor_may_drop_its_own_cache,
    a_constructor_may_drop_its_own_cache,
);
