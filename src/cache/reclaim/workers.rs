// SPDX-License-Identifier: GPL-2.0

//! The work items of one cache, which do what must sleep or call the client.
//!
//! Each worker is given the cache's id. If the cache is being destroyed, it finds none and returns.

use crate::{
    cache::{common::Counter, Cache},
    sys::table::Reference,
};
use core::sync::atomic::Ordering::{Acquire, Release};

/// How long one request from the shrinker keeps a cache moving objects.
const DEFRAG_BUDGET_MS: u32 = 100;

/// Queues a call of the client's `reclaim` callback. Any context.
pub(super) fn ask_to_reclaim(cache: &Cache) {
    if let Some(requests) = &cache.requests {
        requests.reclaim.store(true, Release);
        requests.work.queue(0);
    }
}

/// Queues a short run of defragmentation. Any context.
pub(super) fn ask_to_defrag(cache: &Cache) {
    if let Some(requests) = &cache.requests {
        requests.defrag.store(true, Release);
        requests.work.queue(0);
    }
}

/// Runs `reclaim`, and adds what it freed to `reclaimed_pages`. That is the number of pages that it
/// returns, or the number that the cache lost meanwhile if that is larger. Returns the same.
pub(super) fn count_reclaimed(cache: &Cache, reclaim: impl FnOnce() -> usize) -> usize {
    let before = cache.pages();
    let pages = reclaim().max(before.saturating_sub(cache.pages()));
    cache.common().count(Counter::ReclaimedPages, pages);
    pages
}

/// Makes the calls into the client that the hard shrinker has asked for.
pub(crate) fn call_client(id: u32) {
    let Some(cache) = Reference::<Cache>::to(id) else {
        return;
    };
    let Some(requests) = &cache.requests else {
        return;
    };
    if requests.reclaim.swap(false, Acquire) {
        cache.common().count(Counter::ReclaimCalls, 1);
        count_reclaimed(&cache, || {
            cache.callbacks().reclaim();
            cache.shrink();
            0
        });
    }
    if requests.defrag.swap(false, Acquire) {
        count_reclaimed(&cache, || cache.defrag(DEFRAG_BUDGET_MS));
    }
}

/// Releases a cache's pending slabs, after a grace period or their destructors.
pub(crate) fn release_pending(id: u32) {
    if let Some(cache) = Reference::<Cache>::to(id) {
        cache.tiers.source.release_pending(cache.common());
    }
}

/// Refills a cache's reserve.
pub(crate) fn top_up_reserve(id: u32) {
    if let Some(cache) = Reference::<Cache>::to(id) {
        cache.reserve.top_up(&cache.tiers);
    }
}
