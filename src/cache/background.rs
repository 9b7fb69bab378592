// SPDX-License-Identifier: GPL-2.0

//! Asking for the work that all caches share: late remote frees, and frees that are finished later.
//!
//! Any context, unless noted.

use crate::{
    slab::Deferred,
    sys::{
        global::{Global, Installed, Loading},
        rcu,
        work::{Kind, WorkItem},
    },
};
use kernel::prelude::*;

/// How long the first object of a remote batch waits for others.
const REMOTE_DELAY_MS: u32 = 1000;

/// The queues of deferred frees. They lie in a layer above, which can free any kind of memory.
pub(crate) trait FreeQueues {
    /// Has the free finished after a grace period, in a context that may lock. Any context.
    fn add(deferred: Deferred<'_>);

    /// Waits until all frees that were added so far are finished. Says how many bytes were freed.
    /// May sleep, and may be called in reclaim.
    fn drain() -> usize;
}

struct Work {
    remote: WorkItem,
    add_free: fn(Deferred<'_>),
    drain_frees: fn() -> usize,
}

static WORK: Global<Work> = Global::new();

/// Owns the work item. It must outlive every cache.
pub(crate) struct Background(Installed<KBox<Work>>);

impl Background {
    /// `flush_remote` must flush every remote batch. May sleep.
    pub(crate) fn start<Q: FreeQueues>(flush_remote: fn(u32), loading: &Loading) -> Result<Self> {
        let work = Work {
            remote: WorkItem::new(flush_remote, 0, Kind::Punctual)?,
            add_free: Q::add,
            drain_frees: Q::drain,
        };
        Ok(Self(WORK.install(KBox::new(work, GFP_KERNEL)?, loading)))
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        self.0.remote.stop();
    }
}

/// Has all remote batches flushed in about a second.
pub(super) fn flush_remote_soon() {
    if let Some(work) = WORK.get() {
        work.remote.queue(REMOTE_DELAY_MS);
    }
}

/// Has a free finished in a context that may lock.
pub(crate) fn free_later(deferred: Deferred<'_>) {
    if let Some(work) = WORK.get() {
        (work.add_free)(deferred);
    }
}

/// [`FreeQueues::drain`].
pub(super) fn drain_frees() -> usize {
    WORK.get().map_or(0, |work| (work.drain_frees)())
}

/// Waits for all RCU callbacks so far, and until every deferred free so far is finished. May sleep.
pub(crate) fn finish_deferred_frees() {
    rcu::barrier();
    drain_frees();
}
