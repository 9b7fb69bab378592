// SPDX-License-Identifier: GPL-2.0

//! What a cache does later, because it must sleep or call its client.
//!
//! A worker gets the cache's id, and finds no cache while that is being destroyed.

use crate::{
    cache::{common::Counter, Cache},
    sys::table::Reference,
};
use core::sync::atomic::Ordering::{Acquire, Release};

/// How long one request from the shrinker keeps a cache moving objects.
const DEFRAG_BUDGET_MS: u32 = 100;

/// Has the client's `reclaim` callback run. Any context.
pub(super) fn ask_to_reclaim(cache: &Cache) {
    if let Some(requests) = &cache.requests {
        requests.reclaim.store(true, Release);
        requests.work.queue(0);
    }
}

/// Has the cache defragmented for a while. Any context.
pub(super) fn ask_to_defrag(cache: &Cache) {
    if let Some(requests) = &cache.requests {
        requests.defrag.store(true, Release);
        requests.work.queue(0);
    }
}

/// Runs `reclaim`, which says how many pages it released. Counts and returns those, or the pages
/// that the cache lost meanwhile if they are more.
pub(super) fn count_reclaimed(cache: &Cache, reclaim: impl FnOnce() -> usize) -> usize {
    let before = cache.pages();
    let pages = reclaim().max(before.saturating_sub(cache.pages()));
    cache.common().count(Counter::ReclaimedPages, pages);
    pages
}

/// The worker that does what hard pressure has asked of the client.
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

/// The worker that releases slabs after a grace period, and runs their destructors.
pub(crate) fn release_pending(id: u32) {
    if let Some(cache) = Reference::<Cache>::to(id) {
        cache.tiers.source.release_pending(cache.common());
    }
}

/// The worker that refills the reserve.
pub(crate) fn top_up_reserve(id: u32) {
    if let Some(cache) = Reference::<Cache>::to(id) {
        cache.reserve.top_up(&cache.tiers);
    }
}
