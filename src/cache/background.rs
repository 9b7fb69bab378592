// SPDX-License-Identifier: GPL-2.0

//! Asking for the work that all caches share: late remote frees, and frees from NMI.
//!
//! Any context, unless noted.

use crate::{
    slab::{Deferred, DeferredFrees, Finish},
    sys::{
        global::{Global, Installed, Loading},
        rcu,
        work::{Kind, WorkItem},
    },
};
use kernel::prelude::*;

/// How long the first object of a remote batch waits for others.
const REMOTE_DELAY_MS: u32 = 1000;

struct WorkItems {
    remote: WorkItem,
    deferred: WorkItem,
    finish_others: fn(),
}

static WORK: Global<WorkItems> = Global::new();
static DEFERRED: DeferredFrees = DeferredFrees::new();

/// Owns the work items. It must outlive every cache.
pub(crate) struct Background(Installed<KBox<WorkItems>>);

impl Background {
    /// `flush_remote` must flush every remote batch, and `F` finishes frees. `finish_others` must
    /// wait for the deferred frees that the layers above keep in queues of their own. May sleep.
    pub(crate) fn start<F: Finish>(
        flush_remote: fn(u32),
        finish_others: fn(),
        loading: &Loading,
    ) -> Result<Self> {
        let work = WorkItems {
            remote: WorkItem::new(flush_remote, 0, Kind::Punctual)?,
            deferred: WorkItem::new(finish_all::<F>, 0, Kind::Punctual)?,
            finish_others,
        };
        Ok(Self(WORK.install(KBox::new(work, GFP_KERNEL)?, loading)))
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        // The first may queue the second, so both stop before either is freed.
        self.0.deferred.stop();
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
    DEFERRED.push(deferred);
    if let Some(work) = WORK.get() {
        work.deferred.queue(0);
    }
}

fn finish_all<F: Finish>(_: u32) {
    if !DEFERRED.empty::<F>() {
        pr_err!("an object was written to after its free from NMI; those freed with it leak\n");
    }
}

/// Waits for all RCU callbacks so far, and until every deferred free so far is finished. May sleep.
pub(super) fn finish_deferred_frees() {
    rcu::barrier();
    if let Some(work) = WORK.get() {
        work.deferred.flush();
        (work.finish_others)();
    }
}
