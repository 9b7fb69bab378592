// SPDX-License-Identifier: GPL-2.0

//! Makes caches for `shared_core.rs` at its first load, and leaves drops pending at each unload.

#![forbid(unsafe_code)]

use kernel::{
    prelude::*,
    sync::{rcu, Arc},
    time::{delay::fsleep, Delta},
    xarray::{AllocKind, XArray},
};
use rust_slab::{ArcCache, KeyedCache, KeyedOwner, ObjectCache, Rcu, RcuBox, Relocation};
use shared_core::{
    chain, errand, lease, retire, Device, Errand, Gifts, Link, Rows, BUFFERS, DEVICE, GIFTS, JOBS,
    MOVED,
};

module! {
    type: Driver,
    name: "typed_driver",
    description: "rust_slab selftest",
    license: "GPL",
}

/// Its destructor and its text are in this module.
struct Witness(&'static str);

impl Drop for Witness {
    fn drop(&mut self) {
        pr_info!("{} is gone\n", self.0);
    }
}

fn chain_with(name: &'static str) -> Result<RcuBox<Link>> {
    let witness: KBox<Witness> = KBox::new(Witness(name), GFP_KERNEL)?;
    chain(Some(witness))
}

/// Is slow to drop, and only then drops a chain.
struct SlowOwner {
    _chain: RcuBox<Link>,
}

impl Drop for SlowOwner {
    fn drop(&mut self) {
        fsleep(Delta::from_millis(200));
    }
}

impl KeyedOwner<u64> for SlowOwner {
    fn relocate(&self, _: usize, _: Relocation<'_, u64>) {}
}

fn make_caches_for_the_core() -> Result {
    ObjectCache::builder(c"core_jobs").create_static(&JOBS)?;
    ObjectCache::builder(c"core_buffers").create_static(&BUFFERS)?;
    MOVED.populate(ObjectCache::new(c"core_moved")?);
    Ok(())
}

/// A keyed cache whose slabs are mostly holes.
fn sparse_rows() -> Result<Rows> {
    let table = Arc::pin_init(XArray::new(AllocKind::Alloc), GFP_KERNEL)?;
    let rows = Rows::new(c"gift_rows", table.clone())?;
    for key in 0..500 {
        let row = rows.alloc(key, [key; 32], GFP_KERNEL)?;
        table.lock().store(key, row, GFP_KERNEL)?;
    }
    for key in (0..500).filter(|key| key % 20 != 0) {
        table.lock().remove(key);
    }
    Ok(rows)
}

fn make_gifts() -> Result<Gifts> {
    let boxes = ObjectCache::<u64>::new(c"gift_boxes")?;
    let arcs = ArcCache::<u64>::new(c"gift_arcs")?;
    let errands = ObjectCache::<Errand>::new(c"gift_errands")?;
    Ok(Gifts {
        boxed: boxes.alloc(1, GFP_KERNEL)?,
        shared: arcs.alloc(2, GFP_KERNEL)?,
        unique: arcs.alloc_uninit(GFP_KERNEL)?.write(3),
        deferred: ObjectCache::<u64, Rcu>::new(c"gift_rcu")?.alloc(4, GFP_KERNEL)?,
        lease: lease()?,
        spare: boxes.prefill(5, GFP_KERNEL)?,
        errand: errand(errands.alloc_uninit(GFP_KERNEL)?)?,
        rows: sparse_rows()?,
    })
}

struct Driver {
    _dropped_here: RcuBox<Link>,
    dropped_by_the_core: Option<RcuBox<Link>>,
    keyed: Option<KeyedCache<u64, SlowOwner>>,
}

impl kernel::Module for Driver {
    fn init(_: &'static ThisModule) -> Result<Self> {
        if JOBS.as_ref().is_none() {
            make_caches_for_the_core()?;
        }
        if DEVICE.lock().is_none() {
            let device = KeyedCache::new(c"core_device", Arc::new(Device, GFP_KERNEL)?)?;
            *DEVICE.lock() = Some(device);
        }
        if GIFTS.lock().is_none() {
            let gifts = make_gifts()?;
            *GIFTS.lock() = Some(gifts);
        }
        let _chain = chain_with("the owner's chain")?;
        let owner = Arc::new(SlowOwner { _chain }, GFP_KERNEL)?;
        Ok(Self {
            _dropped_here: chain_with("the driver's chain")?,
            dropped_by_the_core: Some(chain_with("the retired chain")?),
            keyed: Some(KeyedCache::new(c"driver_keyed", owner)?),
        })
    }
}

impl Drop for Driver {
    fn drop(&mut self) {
        if let Some(chain) = self.dropped_by_the_core.take() {
            retire(chain);
        }
        // This leaves the cache to the worker.
        let _guard = rcu::read_lock();
        self.keyed = None;
    }
}
