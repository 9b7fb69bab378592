// SPDX-License-Identifier: GPL-2.0

//! What a cache does later, because it must sleep or call its owner. Asking works in any context.

use super::{Cache, Counter};
use crate::{
    slab::Callbacks,
    sys::{
        job::{Job, Kind},
        table::Visit,
    },
};
use core::sync::atomic::{AtomicU32, Ordering::*};
use kernel::alloc::AllocError;

/// How long one request from the shrinker keeps a cache moving objects.
const DEFRAG_BUDGET_MS: u32 = 100;

/// Something for a cache's worker to do.
#[derive(Clone, Copy)]
pub(super) enum Chore {
    Bury = 1 << 0,
    TopUp = 1 << 1,
    Reclaim = 1 << 2,
    Defrag = 1 << 3,
}

/// Two jobs, so that an owner who is slow to answer does not hold up the cache's own upkeep.
pub(super) struct Worker {
    chores: AtomicU32,
    upkeep: Job,
    requests: Option<Job>,
}

impl Worker {
    /// For the cache with this id. Its jobs find none while that is being destroyed. May sleep.
    pub(super) fn new(id: u32, callbacks: &Callbacks) -> Result<Self, AllocError> {
        let kind = if callbacks.constructs() {
            Kind::CallsClient
        } else {
            Kind::Punctual
        };
        Ok(Self {
            chores: AtomicU32::new(0),
            upkeep: Job::new(keep_up, id, kind)?,
            requests: (callbacks.can_reclaim() || callbacks.can_move())
                .then(|| Job::new(ask_owner, id, Kind::CallsClient))
                .transpose()?,
        })
    }

    pub(super) fn ask(&self, chore: Chore) {
        self.chores.fetch_or(chore as u32, Release);
        let job = match chore {
            Chore::Bury | Chore::TopUp => Some(&self.upkeep),
            Chore::Reclaim | Chore::Defrag => self.requests.as_ref(),
        };
        job.inspect(|job| job.queue(0));
    }

    fn takes_on(&self, chore: Chore) -> bool {
        self.chores.fetch_and(!(chore as u32), Acquire) & chore as u32 != 0
    }
}

fn keep_up(id: u32) {
    let Some(cache) = Visit::<Cache>::to(id) else {
        return;
    };
    if cache.worker.takes_on(Chore::Bury) {
        cache.bury();
    }
    if cache.worker.takes_on(Chore::TopUp) {
        // If this fails, the next tick asks again.
        let _ = cache.top_up_reserve();
    }
}

fn ask_owner(id: u32) {
    let Some(cache) = Visit::<Cache>::to(id) else {
        return;
    };
    if cache.worker.takes_on(Chore::Reclaim) {
        cache.count(Counter::ReclaimCalls, 1);
        cache.reclaiming(|| {
            cache.callbacks.reclaim();
            cache.shrink();
            0
        });
    }
    if cache.worker.takes_on(Chore::Defrag) {
        cache.reclaiming(|| cache.defrag(DEFRAG_BUDGET_MS));
    }
}
