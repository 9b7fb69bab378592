// SPDX-License-Identifier: GPL-2.0

//! What happens without a caller: the tick, late remote frees, and frees from NMI.
//! Asking for any of it works in any context; the jobs themselves may sleep.

use super::{general::Finisher, stash::BUDGET_SPENT, worker::Chore, Cache};
use crate::{
    slab::{Deferred, Limbo},
    sys::{
        global::{Global, Installed, Loading},
        job::{Job, Kind},
        numa::Node,
        percpu::Cpu,
        rcu,
        table::Visit,
    },
};
use core::sync::atomic::{AtomicU32, AtomicUsize, Ordering::*};
use kernel::prelude::*;

const TICK_MS: u32 = 1000;

/// Grown magazines are halved once in this many ticks.
const TICKS_PER_HALVING: u32 = 16;

struct Jobs {
    /// Deferrable, so it never wakes an idle machine.
    tick: Job,
    /// Punctual, but armed only by a remote free.
    remote: Job,
    limbo: Job,
}

static JOBS: Global<Jobs> = Global::new();
static LIMBO: Limbo = Limbo::new();

/// The jobs and the state that all caches share. It must outlive them.
pub(crate) struct Background {
    jobs: Installed<KBox<Jobs>>,
    _budget: Installed<KBox<KVec<AtomicUsize>>>,
}

impl Background {
    pub(crate) fn start(loading: &Loading) -> Result<Self> {
        let mut budget = KVec::with_capacity(Cpu::count(), GFP_KERNEL)?;
        while budget.push_within_capacity(AtomicUsize::new(0)).is_ok() {}
        let _budget = BUDGET_SPENT.install(KBox::new(budget, GFP_KERNEL)?, loading);
        let jobs = Jobs {
            tick: Job::new(tick, 0, Kind::Deferrable)?,
            remote: Job::new(flush_remote_batches, 0, Kind::Punctual)?,
            limbo: Job::new(empty_limbo, 0, Kind::Punctual)?,
        };
        let jobs = JOBS.install(KBox::new(jobs, GFP_KERNEL)?, loading);
        memory_nodes_changed();
        jobs.tick.queue(TICK_MS);
        Ok(Self { jobs, _budget })
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        // One job may queue another, so all stop before any is freed.
        [&self.jobs.tick, &self.jobs.limbo, &self.jobs.remote]
            .into_iter()
            .for_each(Job::stop);
    }
}

/// Whether a node has gained its first memory, or lost its last, since the last call.
fn memory_nodes_changed() -> bool {
    static SEEN: AtomicUsize = AtomicUsize::new(0);
    let nodes = Node::all().filter(|node| node.has_memory()).count();
    SEEN.swap(nodes, Relaxed) != nodes
}

fn tick(_: u32) {
    static TICKS: AtomicU32 = AtomicU32::new(0);
    let halve = TICKS.fetch_add(1, Relaxed) % TICKS_PER_HALVING == 0;
    let rehome = memory_nodes_changed();
    for cache in Visit::<Cache>::all() {
        // A CPU looks for its home only on a miss, and a busy magazine may never have one.
        if rehome {
            cache.trimmer().flush();
        }
        cache.demand();
        cache.trimmer().decay(halve);
        if cache.reserve_is_short() {
            cache.worker.ask(Chore::TopUp);
        }
    }
    JOBS.get().inspect(|jobs| jobs.tick.queue(TICK_MS));
}

pub(super) fn flush_remote_soon() {
    JOBS.get().inspect(|jobs| jobs.remote.queue(TICK_MS));
}

fn flush_remote_batches(_: u32) {
    Visit::<Cache>::all().for_each(|cache| cache.trimmer().flush_remote_batches());
}

/// Finishes a free in a context that may lock.
pub(super) fn free_later(deferred: Deferred<'_>) {
    LIMBO.push(deferred);
    JOBS.get().inspect(|jobs| jobs.limbo.queue(0));
}

fn empty_limbo(_: u32) {
    if !LIMBO.empty::<Finisher>() {
        pr_err!("an object was written to after its free from NMI; those freed with it leak\n");
    }
}

/// Waits until every deferred free so far is finished. May sleep.
pub(super) fn finish_deferred_frees() {
    rcu::barrier();
    JOBS.get().inspect(|jobs| jobs.limbo.flush());
}
