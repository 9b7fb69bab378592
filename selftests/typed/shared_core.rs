// SPDX-License-Identifier: GPL-2.0

//! A module whose crate `shared_driver.rs` uses. It keeps caches that the driver's code made.

use core::{
    mem::MaybeUninit,
    sync::atomic::{AtomicBool, Ordering::SeqCst},
};
use kernel::{
    alloc::Flags,
    debugfs::Scope,
    fmt,
    prelude::*,
    sync::SetOnce,
    time::{delay::fsleep, Delta},
    workqueue::{self, impl_has_work, Work, WorkItem},
    xarray::XArray,
};
use rust_slab::{
    Construct, Constructed, ConstructedCache, KeyedCache, KeyedOwner, Lease, ObjectBox,
    ObjectCache, Prefill, RcuBox, RcuCache, Relocation, SlabArc, UniqueSlabArc,
};

module! {
    type: Core,
    name: "typed_core",
    description: "rust_slab selftest",
    license: "GPL",
}

/// Each link's drop starts a grace period for the next.
pub struct Link {
    _next: Option<RcuBox<Link>>,
    _payload: Option<KBox<dyn Send + Sync>>,
}

/// Made by this module.
pub static LINKS: SetOnce<RcuCache<Link>> = SetOnce::new();
/// Made by the driver, with `create_static`.
pub static JOBS: SetOnce<ObjectCache<u64>> = SetOnce::new();
/// Made by the driver, and then moved here.
pub static MOVED: SetOnce<ObjectCache<u64>> = SetOnce::new();
/// Made by the driver, so its constructor and destructor are the driver's code.
pub static BUFFERS: SetOnce<ConstructedCache<Buffer>> = SetOnce::new();

kernel::sync::global_lock! {
    /// Made by the driver, so its callback is the driver's code.
    // SAFETY: `Core::init` initializes it, before the driver or the files can use it.
    pub unsafe(uninit) static DEVICE: Mutex<Option<KeyedCache<u64, Device>>> = None;
}

/// A keyed cache of rows, and their table.
pub type Rows = KeyedCache<[usize; 32], XArray<ObjectBox<[usize; 32]>>>;

/// One of each pointer, from caches that were dropped; and a cache that the driver made and kept.
pub struct Gifts {
    /// Holds 1.
    pub boxed: ObjectBox<u64>,
    /// Holds 2.
    pub shared: SlabArc<u64>,
    /// Holds 3.
    pub unique: UniqueSlabArc<u64>,
    /// Holds 4.
    pub deferred: RcuBox<u64>,
    /// Holds 7.
    pub lease: Lease<Buffer>,
    /// Has 5 objects.
    pub spare: Prefill<u64>,
    /// Its work is this module's code.
    pub errand: Pin<ObjectBox<Errand>>,
    /// Its callbacks are the driver's code.
    pub rows: Rows,
}

kernel::sync::global_lock! {
    /// Given by the driver.
    // SAFETY: `Core::init` initializes it, before the driver or the files can use it.
    pub unsafe(uninit) static GIFTS: Mutex<Option<Gifts>> = None;
}

/// A work item that logs its run.
#[pin_data]
pub struct Errand {
    #[pin]
    work: Work<Errand>,
}

impl_has_work! {
    impl HasWork<Self> for Errand { self.work }
}

impl WorkItem for Errand {
    type Pointer = Pin<ObjectBox<Self>>;

    fn run(_: Self::Pointer) {
        pr_info!("errand done\n");
    }
}

/// Fills an object with an errand, in this module's code.
#[inline(never)]
pub fn errand(object: ObjectBox<MaybeUninit<Errand>>) -> Result<Pin<ObjectBox<Errand>>> {
    Ok(object.write_pin_init(pin_init!(Errand { work <- kernel::new_work!() }))?)
}

/// A lease of a cache that is dropped already. Its callbacks are this module's code.
#[inline(never)]
pub fn lease() -> Result<Lease<Buffer>> {
    Ok(ObjectCache::<Buffer, Constructed>::new(c"gift_leases")?.get(GFP_KERNEL)?)
}

/// Uses the gifts up.
fn read_gifts(_: &(), f: &mut fmt::Formatter<'_>) -> fmt::Result {
    let Some(gifts) = GIFTS.lock().take() else {
        return writeln!(f, "none");
    };
    workqueue::system_long().enqueue(gifts.errand);
    let values = [
        *gifts.boxed,
        *gifts.shared.clone(),
        *gifts.unique,
        *gifts.deferred,
        gifts.lease.0,
    ];
    let spare: u64 = gifts.spare.map(|object| *object.write(1)).sum();
    gifts.rows.shrink();
    let freed = gifts.rows.defragment(1000).is_ok_and(|pages| pages > 0);
    let row = gifts.rows.owner().lock().get(40).map_or(0, |row| row[31]);
    let grows = gifts.rows.alloc(1, [1; 32], GFP_KERNEL).is_ok();
    writeln!(
        f,
        "{values:?} spare={spare} row={row} grows={grows} moves={freed}"
    )
}

/// A chain of ten links, whose last has `payload`.
pub fn chain(payload: Option<KBox<dyn Send + Sync>>) -> Result<RcuBox<Link>> {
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
pub fn retire(chain: RcuBox<Link>) {
    drop(chain);
}

/// A constructed value.
pub struct Buffer(pub u64);

impl Construct for Buffer {
    fn construct(_: Flags) -> impl PinInit<Self, Error> {
        Ok(Self(7))
    }
}

/// While this is set, [`Device::reclaim`] does not return.
pub static PAUSED: AtomicBool = AtomicBool::new(false);

/// The owner of a keyed cache, which logs its `reclaim`.
pub struct Device;

impl KeyedOwner<u64> for Device {
    fn relocate(&self, _: usize, _: Relocation<'_, u64>) {}

    fn reclaim(&self) {
        pr_info!("reclaim\n");
        while PAUSED.load(SeqCst) {
            fsleep(Delta::from_millis(10));
        }
    }
}

/// Sets or clears [`PAUSED`], and shows its new value.
fn read_pause(_: &(), f: &mut fmt::Formatter<'_>) -> fmt::Result {
    writeln!(f, "{}", !PAUSED.fetch_xor(true, SeqCst))
}

/// Drops [`DEVICE`], which waits for its callback.
fn read_drop_device(_: &(), f: &mut fmt::Formatter<'_>) -> fmt::Result {
    let device = DEVICE.lock().take();
    pr_info!("dropping the device\n");
    drop(device);
    writeln!(f, "dropped")
}

fn works(cache: Option<&ObjectCache<u64>>) -> bool {
    let Some(cache) = cache else {
        return false;
    };
    let object = cache.alloc(7, GFP_KERNEL);
    object.is_ok_and(|object| *object == 7 && cache.live() == 1)
}

/// Says which of the driver's caches can be allocated from.
fn read_usable(_: &(), f: &mut fmt::Formatter<'_>) -> fmt::Result {
    let (jobs, moved) = (works(JOBS.as_ref()), works(MOVED.as_ref()));
    let device = DEVICE.lock().as_ref().is_some_and(|cache| {
        let object = cache.alloc(0, 7, GFP_KERNEL);
        object.is_ok_and(|object| *object == 7 && cache.live() == 1)
    });
    let buffers = BUFFERS
        .as_ref()
        .is_some_and(|cache| cache.get(GFP_KERNEL | __GFP_NOWARN).is_ok());
    writeln!(
        f,
        "jobs={jobs} moved={moved} keyed={device} buffers={buffers}"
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
        unsafe {
            DEVICE.init();
            GIFTS.init();
        }
        let links = ObjectCache::builder(c"core_links").create_static(&LINKS);
        try_pin_init!(Self {
            _files <- Scope::dir(links.map(|_| ()), c"typed_core", |data, dir| {
                dir.read_callback_file(c"usable", data, &read_usable);
                dir.read_callback_file(c"churn", data, &read_churn);
                dir.read_callback_file(c"gifts", data, &read_gifts);
                dir.read_callback_file(c"pause", data, &read_pause);
                dir.read_callback_file(c"drop_device", data, &read_drop_device);
            }),
        })
    }
}

#[pinned_drop]
impl PinnedDrop for Core {
    fn drop(self: Pin<&mut Self>) {
        let device = DEVICE.lock().take();
        drop(device);
        let gifts = GIFTS.lock().take();
        drop(gifts);
    }
}
