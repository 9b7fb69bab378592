// SPDX-License-Identifier: GPL-2.0

//! Caches and pools that are dropped where nothing may wait for their callbacks.

use crate::harness::{eventually, exists, make, press, set_by_name, sleep_ms, Count};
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
    Cache, Construct, ConstructedCache, Owner, Pool, RcuCache, Reclaim, Relocate, Relocation,
    SlabBox,
};

const NAME: &CStr = c"typed_last";
const OTHER_NAME: &CStr = c"typed_other";

/// Each case has its own.
struct Events {
    callbacks_entered: Count,
    /// The callbacks that let go of a pool, and then found their own state still there.
    states_intact: Count,
    states_dropped: Count,
}

macro_rules! events {
    () => {{
        static EVENTS: Events = Events {
            callbacks_entered: Count::new(),
            states_intact: Count::new(),
            states_dropped: Count::new(),
        };
        &EVENTS
    }};
}

#[derive(Clone, Copy)]
struct Device {
    events: &'static Events,
    /// How many callbacks must have started before one drops its reference.
    meet: usize,
}

type Block = [u64; 32];

#[pin_data(PinnedDrop)]
struct State<'c> {
    #[pin]
    reference: Mutex<Option<Arc<Pool<Device>>>>,
    blocks: KVec<SlabBox<'c, Block>>,
    device: Device,
}

#[pinned_drop]
impl PinnedDrop for State<'_> {
    fn drop(self: Pin<&mut Self>) {
        // The kernel complains if this context may not sleep.
        sleep_ms(1);
        self.device.events.states_dropped.up();
    }
}

impl State<'_> {
    fn let_go(&self) {
        let Device { events, meet } = self.device;
        let Some(reference) = self.reference.lock().take() else {
            return;
        };
        events.callbacks_entered.up();
        assert!(eventually(|| events.callbacks_entered.get() == meet));
        drop(reference);
        // Gives a drop that does not wait for this callback the time to show itself.
        sleep_ms(50);
        let some_state_is_left = events.states_dropped.get() < meet;
        if some_state_is_left && self.blocks.iter().all(|block| block[0] % 50 == 0) {
            events.states_intact.up();
        }
    }
}

impl Owner for Device {
    type Cache = Cache<Block>;
    type State<'c> = State<'c>;

    fn state<'c>(self, cache: &'c Cache<Block>) -> impl PinInit<State<'c>, Error> {
        try_pin_init!(State {
            reference <- new_mutex!(None),
            blocks: sparse_blocks(cache)?,
            device: self,
        })
    }
}

impl Reclaim for Device {
    fn reclaim<'c>(_: &'c Cache<Block>, state: &State<'c>) {
        state.let_go();
    }
}

impl Relocate<Block> for Device {
    fn relocate(state: &State<'_>, _: Relocation<'_, Block>) {
        state.let_go();
    }
}

fn sparse_blocks(cache: &Cache<Block>) -> Result<KVec<SlabBox<'_, Block>>> {
    let mut blocks = KVec::new();
    cache.extend_bulk(&mut blocks, 1000, |index| [index as u64; 32], GFP_KERNEL)?;
    blocks.retain(|block| block[0] % 50 == 0);
    Ok(blocks)
}

fn device(name: &CStr, events: &'static Events, meet: usize) -> Result<Arc<Pool<Device>>> {
    let builder = Cache::builder(name).pool(Device { events, meet });
    Arc::pin_init(builder.with_reclaim().with_relocate().build(), GFP_KERNEL)
}

fn give(pool: &Pool<Device>, reference: Arc<Pool<Device>>) {
    pool.with(|_, state| *state.reference.lock() = Some(reference));
}

fn is_destroyed(name: &CStr) -> bool {
    eventually(|| !exists(name))
}

fn pool_dropped_by_its_own_callback(provoke: impl Fn(), events: &'static Events) -> Result {
    let pool = device(NAME, events, 1)?;
    give(&pool, pool.clone());
    drop(pool);
    assert!(exists(NAME));

    provoke();
    assert!(is_destroyed(NAME));
    assert_eq!(events.states_intact.get(), 1);
    assert_eq!(events.states_dropped.get(), 1);
    Ok(())
}

fn reclaim_may_drop_its_own_pool() -> Result {
    pool_dropped_by_its_own_callback(press, events!())
}

fn relocate_may_drop_its_own_pool() -> Result {
    pool_dropped_by_its_own_callback(|| set_by_name(NAME, c"defrag", c"1000"), events!())
}

fn two_callbacks_may_drop_each_others_pools() -> Result {
    let events = events!();
    let first = device(NAME, events, 2)?;
    let second = device(OTHER_NAME, events, 2)?;
    give(&first, second.clone());
    give(&second, first.clone());
    drop((first, second));

    press();
    assert!(is_destroyed(NAME) && is_destroyed(OTHER_NAME));
    assert_eq!(events.states_intact.get(), 2);
    assert_eq!(events.states_dropped.get(), 2);
    Ok(())
}

/// Has `dispose` drop a pool and an RCU cache, whose destruction waits for a grace period.
fn dropped_by(
    dispose: impl FnOnce((Arc<Pool<Device>>, Pin<KBox<RcuCache<u64>>>)) -> Result,
    events: &'static Events,
) -> Result {
    let cache = make(RcuCache::builder(OTHER_NAME))?;
    drop(cache.alloc(1, GFP_KERNEL)?);
    dispose((device(NAME, events, 1)?, cache))?;

    assert!(is_destroyed(NAME) && is_destroyed(OTHER_NAME));
    assert_eq!(events.states_dropped.get(), 1);
    Ok(())
}

fn an_rcu_callback_may_drop_pools_and_caches() -> Result {
    let dispose = |both| {
        let carriers = make(RcuCache::builder(c"typed"))?;
        drop(carriers.alloc(both, GFP_KERNEL)?);
        Ok(())
    };
    dropped_by(dispose, events!())
}

fn an_rcu_reader_may_drop_pools_and_caches() -> Result {
    let dispose = |both| {
        let _guard = rcu::read_lock();
        drop(both);
        Ok(())
    };
    dropped_by(dispose, events!())
}

fn pools_and_caches_may_be_dropped_under_a_spinlock() -> Result {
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

    let cache = Arc::pin_init(
        ConstructedCache::<Keeper>::builder(NAME).build(),
        GFP_KERNEL,
    )?;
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

    let cache = Arc::pin_init(ConstructedCache::<Taker>::builder(NAME).build(), GFP_KERNEL)?;
    LAST.store(Arc::into_raw(cache).cast_mut(), SeqCst);

    set_by_name(NAME, c"reserve", c"1");
    assert!(is_destroyed(NAME));
    Ok(())
}

cases!(
    reclaim_may_drop_its_own_pool,
    relocate_may_drop_its_own_pool,
    two_callbacks_may_drop_each_others_pools,
    an_rcu_callback_may_drop_pools_and_caches,
    an_rcu_reader_may_drop_pools_and_caches,
    pools_and_caches_may_be_dropped_under_a_spinlock,
    a_destructor_may_drop_its_own_cache,
    a_constructor_may_drop_its_own_cache,
);
