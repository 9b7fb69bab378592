// SPDX-License-Identifier: GPL-2.0

//! Caches: the four tiers, growth, reclaim and the general size classes.
//!
//! # Lock order
//!
//! 1. `Cache::defragging`, `Cache::reserving`, `Cache::burying`: mutexes, held while an owner's
//!    callbacks run or memory is allocated. Reclaim takes none of them.
//! 2. `Cache::trimming`: a mutex that reclaim, the OOM notifier and CPU hotplug take. From here
//!    on, no holder waits for memory.
//! 3. One CPU's stash, locked by that CPU or claimed by another.
//! 4. One pool's lock.
//! 5. Leaves: the debugger's lock, `Cache::doomed`, `Cache::demand`, the table's lock.
//!
//! Slabs are allocated with none of 2 to 5 held. Only a magazine's array is allocated under 2 to 4,
//! from SLUB, with flags that neither wait nor wake anyone.
//!
//! # Contexts
//!
//! Each file says where its functions may run. "Any context" includes NMI; `may_lock` is
//! `sys::context::may_lock`.

mod allocate;
mod background;
mod census;
mod defrag;
mod drain;
mod fast;
mod free;
pub(crate) mod general;
mod grow;
mod homebound;
mod inspect;
mod large;
mod lifecycle;
mod pool;
mod reclaim;
mod refill;
mod release;
mod reserve;
pub(crate) mod resize;
pub(crate) mod settings;
mod shelving;
mod stash;
mod stats;
mod trim;
mod worker;

pub(crate) use background::Background;
pub(crate) use census::{CpuCensus, Fill, PoolCensus};
pub(crate) use lifecycle::{sweep_at_unload, Spec};
pub(crate) use pool::{Pool, Role};
pub(crate) use reclaim::{Mild, Reclaimers};
pub(crate) use stats::{total_bytes, Counter};

use crate::{
    debug::{Checkers, Debugger, Reporter},
    policy::{demand::Demand, tag::LARGE_ID},
    slab::{Callbacks, Geometry, SlabList},
    sys::{counters::Counters, lock::IrqLock, mutex::CallbackMutex, percpu::PerCpu, table::Listed},
};
use core::sync::atomic::AtomicUsize;
use kernel::{prelude::*, sync::Mutex};

/// Objects of one size. The fast path reads only the first cache line, which is never written.
#[pin_data]
#[repr(C, align(64))]
pub(crate) struct Cache {
    cpus: PerCpu<stash::Hits, stash::Stash>,
    zeroing: fast::Zeroing,
    pub(crate) geometry: Geometry,

    /// One for each node, then the reserve, then the emergency pool.
    pools: KVec<Pin<KBox<Pool>>>,
    counters: Counters<{ Counter::COUNT }>,
    pub(crate) debugger: Option<Pin<KBox<Debugger>>>,
    checkers: Checkers,
    pub(crate) tunables: settings::Tunables,
    pub(crate) callbacks: Callbacks,
    pub(crate) usersize: usize,
    pub(crate) reporter: Reporter,

    /// The pages of all slabs, doomed ones too.
    pages: AtomicUsize,
    next_colour: AtomicUsize,
    /// Empty slabs that wait for a grace period, or for a context in which to run destructors.
    #[pin]
    doomed: IrqLock<SlabList>,
    #[pin]
    demand: IrqLock<Demand>,

    worker: worker::Worker,
    #[pin]
    defragging: CallbackMutex,
    #[pin]
    reserving: CallbackMutex,
    #[pin]
    burying: CallbackMutex,
    #[pin]
    trimming: Mutex<()>,
}

// SAFETY: Nothing else implements this.
unsafe impl Listed for Cache {
    const IDS: u32 = LARGE_ID;
}
