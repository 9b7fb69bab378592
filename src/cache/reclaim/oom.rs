// SPDX-License-Identifier: GPL-2.0

//! What happens just before the OOM killer picks a task. Runs inside an allocation, and may sleep.

use super::shrinkers::Hard;
use crate::{
    cache::{background, common::total_bytes, Cache},
    policy::{ranking::Ranking, rate_limit::OomRateLimit},
    sys::{
        context, numa::Node, oom::OomWatcher, page::MACHINE, shrinker::Shrink, table::Reference,
    },
};
use kernel::prelude::*;

/// Deferred frees of this many bytes show that the machine was only waiting for a grace period.
const BACKLOG_BYTES: usize = 1 << 20;

/// Finishes the deferred frees and frees what [`Hard`] would, and otherwise says who has the memory.
///
/// A pass of reclaim that frees a few pages ends at that priority. If the node is then still under
/// its watermark and has no page cache, the kernel gives up without ever having called [`Hard`].
pub(crate) struct LastResort;

impl OomWatcher for LastResort {
    fn out_of_memory() -> usize {
        static RETRIES: OomRateLimit = OomRateLimit::new();
        static REPORTS: OomRateLimit = OomRateLimit::new();
        let backlog = background::drain_frees();
        let mut freed = 0;
        for node in Node::all().filter(|node| node.has_memory()) {
            freed += Hard::scan(node, usize::MAX);
        }
        if backlog >= BACKLOG_BYTES {
            return freed + backlog / MACHINE.page_size;
        }
        if RETRIES.grant(freed, context::now_ms()) {
            return freed;
        }
        if REPORTS.grant(total_bytes(), context::now_ms()) {
            log_largest_caches();
        }
        0
    }
}

/// The kernel's own report names only SLUB's caches.
fn log_largest_caches() {
    let (mut largest, mut in_caches) = (Ranking::default(), 0);
    for cache in Reference::<Cache>::all() {
        largest.offer(cache.geometry().id, cache.bytes() as u64);
        in_caches += cache.bytes();
    }
    let total = total_bytes();
    pr_warn!(
        "out of memory while holding {} KiB, of which {} KiB are large allocations\n",
        total >> 10,
        total.saturating_sub(in_caches) >> 10
    );
    for cache in largest.best_first().filter_map(Reference::<Cache>::to) {
        pr_warn!(
            "  {}: {} KiB, {} live objects\n",
            cache.name().as_str(),
            cache.bytes() >> 10,
            cache.live_objects()
        );
    }
}
