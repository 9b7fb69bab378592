// SPDX-License-Identifier: GPL-2.0

//! Caches of objects of one size. `docs/design.md` has the picture, and the lock order.
//!
//! Each part uses only those below it:
//!
//! | Part | Does |
//! |---|---|
//! | `registry`, `spec` | Creating, naming and destroying caches |
//! | `reclaim` | Shrinkers, the OOM notifier, the tick, defragmentation, the workers |
//! | `tracked`, `routes` | Allocating and freeing for a module's heap |
//! | `fast`, `alloc`, `limit`, `free`, `checked`, `settings`, `shrink`, `stats` | What can be asked of a [`Cache`] |
//! | `reaper`, `reserve` | Taking memory back from the tiers, and setting some aside |
//! | `tiers`, `placement` | The order of the tiers, and of the nodes |
//! | `cpu` | Tiers 1 and 2: each CPU's magazine and slabs |
//! | `node`, `source` | Tier 3: each node's slabs and depot. Tier 4: the page allocator |
//! | `common`, `background` | What all of these share |
//!
//! Each file says where its functions may run. "Any context" includes NMI; `may_lock` is
//! `sys::context::may_lock`.

mod alloc;
mod background;
mod checked;
mod common;
mod cpu;
mod fast;
mod free;
mod limit;
mod node;
mod placement;
mod reaper;
mod reclaim;
pub(crate) mod registry;
mod reserve;
mod routes;
mod settings;
mod shrink;
mod source;
mod spec;
mod stats;
mod tiers;
mod tracked;

pub(crate) use background::{finish_deferred_frees, free_later, FreeQueues};
pub(crate) use common::{
    total_bytes, Common, Counter, Role, COLOUR, MAGAZINE_BUDGET, MAX_CPU_PARTIAL, TOTAL_PAGES,
};
pub(crate) use cpu::CpuSnapshot;
pub(crate) use fast::Fast;
pub(crate) use free::free_lone;
pub(crate) use node::{Fill, NodeCache, NodeSnapshot};
pub(crate) use placement::Placement;
pub(crate) use reclaim::{LastResort, Mild, Reclaimers, Upkeep};
pub(crate) use routes::{Route, Routes};
pub(crate) use spec::Spec;
pub(crate) use stats::unused::is_in_free_slot;

use crate::{
    debug::{Debugger, Reporter},
    policy::{demand::Demand, flags::Flags, name::Name},
    slab::{Callbacks, Geometry},
    sys::{lock::IrqLock, mutex::CallbackMutex, work::WorkItem},
};
use common::Tunables;
use core::sync::atomic::AtomicBool;
use kernel::{prelude::*, sync::Mutex};
use reaper::Reaper;

/// Objects of one size. It owns the tiers, and the locks and work items that tend them.
#[pin_data]
#[repr(C, align(64))]
pub(crate) struct Cache {
    tiers: tiers::Tiers,
    #[pin]
    reserve: reserve::Reserve,
    /// Only if the client has a `reclaim` or a `move` callback.
    requests: Option<ClientRequests>,
    #[pin]
    demand: IrqLock<Demand>,
    #[pin]
    reaping: Mutex<()>,
    #[pin]
    defragging: CallbackMutex,
    /// Only shown in sysfs.
    pub(crate) usersize: usize,
}

/// What hard pressure asks of a cache's client, and the work item that asks it.
struct ClientRequests {
    reclaim: AtomicBool,
    defrag: AtomicBool,
    work: WorkItem,
}

/// Any context, unless noted.
impl Cache {
    /// The state that its tiers share.
    #[inline(always)]
    pub(crate) fn common(&self) -> &Common {
        &self.tiers.common
    }

    /// Its name, as in sysfs.
    pub(crate) fn name(&self) -> &Name {
        self.common().name()
    }

    /// Its flags, with those that the `debug` parameter has added.
    #[inline]
    pub(crate) fn flags(&self) -> Flags {
        self.geometry().layout.flags
    }

    /// Its id, and the sizes of its objects and slabs.
    #[inline(always)]
    pub(crate) fn geometry(&self) -> &Geometry {
        &self.common().geometry
    }

    /// Its client's functions.
    pub(crate) fn callbacks(&self) -> &Callbacks {
        &self.common().callbacks
    }

    /// Its settings, for reading.
    pub(crate) fn tunables(&self) -> &Tunables {
        &self.common().tunables
    }

    /// Its red zones, poison, call sites and quarantine, if it is debugged.
    pub(crate) fn debugger(&self) -> Option<&Debugger> {
        self.common().debugger.as_deref()
    }

    /// What logs and counts its client's faults.
    pub(crate) fn reporter(&self) -> &Reporter {
        &self.common().reporter
    }

    /// Waits for the right to take memory back from the tiers. May sleep.
    fn reaper(&self) -> Reaper<'_> {
        Reaper::new(&self.tiers, &self.reaping)
    }
}
