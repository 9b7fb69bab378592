// SPDX-License-Identifier: GPL-2.0

//! A module whose crate `shared_driver.rs` uses. It keeps caches that the driver's code made.

use kernel::{
    alloc::Flags,
    debugfs::Scope,
    fmt,
    prelude::*,
    sync::{Arc, SetOnce},
    time::{delay::fsleep, Delta},
};
use rust_slab::{Cache, Construct, ConstructedCache, Owner, Pool, RcuBox, RcuCache, Reclaim};

module! {
    type: Core,
    name: "typed_core",
    description: "rust_slab selftest",
    license: "GPL",
}

/// Each link's drop starts a grace period for the next.
pub struct Link {
    _next: Option<RcuBox<'static, Link>>,
    _payload: Option<KBox<dyn Send + Sync>>,
}

/// Made by this module.
pub static LINKS: SetOnce<RcuCache<Link>> = SetOnce::new();
/// Made by the driver, with `build_static`.
pub static JOBS: SetOnce<Cache<u64>> = SetOnce::new();
/// Made by the driver, and then moved here.
pub static MOVED: SetOnce<Cache<u64>> = SetOnce::new();
/// Made by the driver, so its constructor and destructor are the driver's code.
pub static BUFFERS: SetOnce<ConstructedCache<Buffer>> = SetOnce::new();

kernel::sync::global_lock! {
    /// Made by the driver, so its callback is the driver's code.
    // SAFETY: `Core::init` initializes it, before the driver or the files can use it.
    pub unsafe(uninit) static DEVICE: Mutex<Option<Arc<Pool<Device>>>> = None;
}

/// A chain of ten links, whose last has `payload`.
pub fn chain(payload: Option<KBox<dyn Send + Sync>>) -> Result<RcuBox<'static, Link>> {
    let links = LINKS.as_ref().ok_or(ENODEV)?;
    let link = |_next, _payload| links.alloc(Link { _next, _payload }, GFP_KERNEL);
    let mut first = link(None, payload)?;
    for _ in 1..10 {
        first = link(Some(first), None)?;
    }
    Ok(first)
}

/// Drops a chain in this module's code.
#[inline(never)]
pub fn retire(chain: RcuBox<'static, Link>) {
    drop(chain);
}

/// A constructed value.
pub struct Buffer(pub u64);

impl Construct for Buffer {
    fn construct(_: Flags) -> impl PinInit<Self, Error> {
        Ok(Self(7))
    }
}

/// The owner of a pool, which logs its callback.
pub struct Device;

impl Owner for Device {
    type Cache = Cache<u64>;
    type State<'c> = ();

    fn state<'c>(self, _: &'c Cache<u64>) -> impl PinInit<(), Error> {
        Ok(())
    }
}

impl Reclaim for Device {
    fn reclaim<'c>(_: &'c Cache<u64>, (): &()) {
        pr_info!("reclaim\n");
    }
}

fn works(cache: Option<&Cache<u64>>) -> bool {
    let Some(cache) = cache else {
        return false;
    };
    let object = cache.alloc(7, GFP_KERNEL);
    object.is_ok_and(|object| *object == 7 && cache.live() == 1)
}

/// Says which of the driver's caches can be allocated from.
fn read_usable(_: &(), f: &mut fmt::Formatter<'_>) -> fmt::Result {
    let (jobs, moved) = (works(JOBS.as_ref()), works(MOVED.as_ref()));
    let device = DEVICE.lock().clone();
    let device = works(device.as_ref().map(|pool| pool.cache()));
    let buffers = BUFFERS
        .as_ref()
        .is_some_and(|cache| cache.get(GFP_KERNEL | __GFP_NOWARN).is_ok());
    writeln!(
        f,
        "jobs={jobs} moved={moved} pool={device} buffers={buffers}"
    )
}

/// Drops a chain of this module's own, and returns long before all of it is gone.
fn read_churn(_: &(), f: &mut fmt::Formatter<'_>) -> fmt::Result {
    let made = chain(None).is_ok();
    fsleep(Delta::from_millis(2));
    writeln!(f, "{made}")
}

#[pin_data(PinnedDrop)]
struct Core {
    #[pin]
    _files: Scope<()>,
}

impl kernel::InPlaceModule for Core {
    fn init(_: &'static ThisModule) -> impl PinInit<Self, Error> {
        // SAFETY: This runs once, before any other code of the module.
        unsafe { DEVICE.init() };
        let links = Cache::builder(c"core_links").build_static(&LINKS);
        try_pin_init!(Self {
            _files <- Scope::dir(links.map(|_| ()), c"typed_core", |data, dir| {
                dir.read_callback_file(c"usable", data, &read_usable);
                dir.read_callback_file(c"churn", data, &read_churn);
            }),
        })
    }
}

#[pinned_drop]
impl PinnedDrop for Core {
    fn drop(self: Pin<&mut Self>) {
        let device = DEVICE.lock().take();
        drop(device);
    }
}
