// SPDX-License-Identifier: GPL-2.0

//! The files in a cache's sysfs folder. `docs/ABI` describes each.

use super::totals::{self, in_pools, in_stashes, on_shelves};
use crate::{
    cache::{Cache, Counter, CpuCensus, Pool},
    debug::{Debugger, Fault},
    policy::{flags::Flags, parse},
    sys::{
        stack::symbol,
        sysfs::{File, Files, Show, Store},
    },
};
use core::{fmt::Write, sync::atomic::Ordering::Relaxed};
use kernel::prelude::*;

const fn file(name: &'static CStr, show: Show<Cache>) -> File<Cache> {
    File {
        name,
        show,
        store: None,
    }
}

/// A file that reads empty, and does something when it is written.
const fn action(name: &'static CStr, store: Store<Cache>) -> File<Cache> {
    File {
        name,
        show: |_, _| Ok(()),
        store: Some(store),
    }
}

/// A file with one number, and how to parse and set a new one.
macro_rules! number {
    ($name:literal, |$cache:ident| $value:expr) => {
        file($name, |$cache, out| writeln!(out, "{}", $value))
    };
    ($name:literal, |$cache:ident| $value:expr, $parse:ident, $set:expr) => {
        File {
            store: Some(|cache, text| $set(cache, parse::$parse(text).ok_or(EINVAL)?)),
            ..number!($name, |$cache| $value)
        }
    };
}

macro_rules! flag {
    ($name:literal, $flag:ident) => {
        number!($name, |cache| u8::from(cache.flags().any(Flags::$flag)))
    };
}

macro_rules! counter {
    ($name:literal, $counter:ident) => {
        file($name, |cache, out| {
            totals::counter(cache, out, Counter::$counter)
        })
    };
}

macro_rules! faults {
    ($name:literal, $fault:ident) => {
        number!($name, |cache| cache.reporter.count(Fault::$fault))
    };
}

impl Files for Cache {
    #[rustfmt::skip]
    const FILES: &'static [File<Self>] = &[
        // What the cache is
        number!(c"object_size", |cache| cache.geometry.layout.size),
        number!(c"slab_size", |cache| cache.geometry.layout.stride),
        number!(c"align", |cache| cache.geometry.layout.align),
        number!(c"order", |cache| cache.geometry.preferred.order),
        number!(c"objs_per_slab", |cache| cache.geometry.preferred.fit.slots),
        number!(c"padding", |cache| cache.geometry.preferred.fit.padding),
        number!(c"tail_waste", |cache| cache.geometry.preferred.fit.tail),
        number!(c"header_size", |cache| cache.geometry.preferred.header),
        number!(c"colours", |cache| cache.colours()),
        number!(c"sheaf_capacity", |cache| cache.magazine_bounds().initial),
        number!(c"usersize", |cache| cache.usersize),
        // Caches are never merged.
        number!(c"aliases", |_cache| 0),
        file(c"ctor", show_ctor),
        flag!(c"hwcache_align", HWCACHE_ALIGN),
        flag!(c"cache_dma", CACHE_DMA),
        flag!(c"reclaim_account", RECLAIM_ACCOUNT),
        flag!(c"destroy_by_rcu", TYPESAFE_BY_RCU),
        flag!(c"sanity_checks", CONSISTENCY_CHECKS),
        flag!(c"red_zone", RED_ZONE),
        flag!(c"poison", POISON),
        flag!(c"store_user", STORE_USER),
        flag!(c"trace", TRACE),

        // What it holds
        number!(c"memory", |cache| cache.bytes()),
        number!(c"bookkeeping", |cache| cache.bookkeeping()),
        number!(c"live_objects", |cache| cache.live_objects()),
        file(c"objects", totals::live_objects),
        file(c"total_objects", |cache, out| in_pools(cache, out, |it| it.slots(&cache.geometry))),
        file(c"objects_partial", show_objects_partial),
        file(c"magazine_objects", |cache, out| in_stashes(cache, out, |it| it.magazine)),
        file(c"magazine_capacity", |cache, out| in_stashes(cache, out, |it| it.capacity)),
        file(c"remote_objects", |cache, out| in_stashes(cache, out, CpuCensus::remote_len)),
        file(c"depot_objects", |cache, out| in_pools(cache, out, Pool::depot_len)),
        number!(c"quarantined_objects", |cache| debugged(cache, Debugger::quarantined)),
        file(c"slabs", |cache, out| in_pools(cache, out, Pool::slabs)),
        file(c"cpu_slabs", totals::cpu_slabs),
        file(c"slabs_cpu_partial", totals::slabs_cpu_partial),
        file(c"full_slabs", totals::full_slabs),
        file(c"partial", |cache, out| on_shelves(cache, out, |it| it.partial + it.empty)),
        file(c"partial_slabs", |cache, out| on_shelves(cache, out, |it| it.partial)),
        file(c"empty_slabs", |cache, out| in_pools(cache, out, Pool::empty_slabs)),
        file(c"retired_slabs", |cache, out| on_shelves(cache, out, |it| it.retired)),
        number!(c"reserve_slabs", |cache| cache.reserve_pool().map_or(0, Pool::slabs)),
        number!(c"emergency_slabs", |cache| cache.emergency_pool().map_or(0, Pool::slabs)),

        // What it needs
        number!(c"alloc_rate", |cache| cache.demand().per_second()),
        number!(c"lifetime_ms", |cache| cache.demand().lifetime_ms()),
        number!(c"demand", |cache| cache.demand().objects()),

        // Tunables and actions
        number!(c"magazine_limit", |cache| cache.tunables.magazine_limit.get(),
                number, Cache::set_magazine_limit),
        number!(c"cpu_partial", |cache| cache.tunables.cpu_partial.get(),
                number, Cache::set_cpu_partial),
        number!(c"min_partial", |cache| cache.tunables.min_partial.get(),
                number, Cache::set_min_partial),
        number!(c"remote_node_defrag_ratio", |cache| cache.tunables.remote_node_defrag_ratio.get(),
                number, Cache::set_remote_node_defrag_ratio),
        number!(c"limit", |cache| cache.tunables.limit.get(), bytes, Cache::set_limit),
        number!(c"reserve", |cache| cache.tunables.reserve.get(), number, Cache::set_reserve),
        number!(c"quarantine", |cache| debugged(cache, Debugger::quarantine_limit),
                number, Cache::set_quarantine),
        number!(c"failslab", |cache| debugged(cache, |it| it.failing.load(Relaxed).into()),
                switch, set_failslab),
        number!(c"fail_every", |cache| debugged(cache, |it| it.fail_every.load(Relaxed)),
                number, set_fail_every),
        action(c"shrink", |cache, text| confirmed(text).map(|()| _ = cache.shrink())),
        action(c"validate", |cache, text| confirmed(text).and_then(|()| cache.validate())),
        action(c"defrag", defrag),

        // What has happened
        counter!(c"alloc_fastpath", AllocFastpath),
        counter!(c"alloc_slowpath", AllocSlowpath),
        counter!(c"alloc_from_depot", AllocFromDepot),
        counter!(c"alloc_from_cpu_slab", AllocFromCpuSlab),
        counter!(c"alloc_from_node", AllocFromNode),
        counter!(c"alloc_from_new_slab", AllocFromNewSlab),
        counter!(c"alloc_from_reserve", AllocFromReserve),
        counter!(c"alloc_node_mismatch", AllocNodeMismatch),
        counter!(c"alloc_failed", AllocFailed),
        counter!(c"free_fastpath", FreeFastpath),
        counter!(c"free_slowpath", FreeSlowpath),
        counter!(c"free_remote", FreeRemote),
        counter!(c"free_deferred", FreeDeferred),
        counter!(c"alloc_slab", AllocSlab),
        counter!(c"free_slab", FreeSlab),
        counter!(c"order_fallback", OrderFallback),
        counter!(c"node_locks", NodeLocks),
        counter!(c"slab_atomics", SlabAtomics),
        counter!(c"reclaimed_pages", ReclaimedPages),
        counter!(c"decayed_pages", DecayedPages),
        counter!(c"reclaim_calls", ReclaimCalls),
        counter!(c"objects_moved", ObjectsMoved),
        counter!(c"moves_refused", MovesRefused),

        // What has gone wrong
        faults!(c"double_frees", DoubleFree),
        faults!(c"interior_frees", InteriorFree),
        faults!(c"wrong_cache_frees", WrongCacheFree),
        faults!(c"foreign_frees", ForeignFree),
        faults!(c"corrupt_links", DamagedLink),
        faults!(c"redzone_errors", RedZone),
        faults!(c"poison_errors", Poison),
    ];
}

fn show_ctor(cache: &Cache, out: &mut dyn Write) -> core::fmt::Result {
    cache
        .callbacks
        .ctor_address()
        .map_or(Ok(()), |ctor| writeln!(out, "{}", symbol(ctor).as_str()))
}

fn show_objects_partial(cache: &Cache, out: &mut dyn Write) -> core::fmt::Result {
    in_pools(cache, out, |pool| {
        cache.pool_census(pool, true).used_in_partial
    })
}

fn debugged(cache: &Cache, value: fn(&Debugger) -> usize) -> usize {
    cache.debugger.as_deref().map_or(0, value)
}

/// Only a debugged cache sees every allocation, so any other can only be told not to fail.
fn set_failslab(cache: &Cache, on: bool) -> Result {
    let set = cache
        .debugger
        .as_ref()
        .map(|debugger| debugger.failing.store(on, Relaxed));
    set.or((!on).then_some(())).ok_or(EINVAL)
}

fn set_fail_every(cache: &Cache, every: usize) -> Result {
    let set = cache
        .debugger
        .as_ref()
        .map(|debugger| debugger.set_fail_every(every));
    set.or((every == 0).then_some(())).ok_or(EINVAL)
}

fn confirmed(text: &[u8]) -> Result {
    parse::switch(text)
        .filter(|&yes| yes)
        .map(drop)
        .ok_or(EINVAL)
}

fn defrag(cache: &Cache, text: &[u8]) -> Result {
    let budget_ms = parse::number(text).and_then(|it| u32::try_from(it).ok());
    budget_ms
        .filter(|_| cache.callbacks.can_move())
        .map(|it| _ = cache.defrag(it))
        .ok_or(EINVAL)
}
