// SPDX-License-Identifier: GPL-2.0

//! The files in a cache's sysfs folder. `docs/ABI` describes each.

use super::{
    totals::{self, by_node, in_cpu_caches, on_lists},
    writes,
};
use crate::{
    account::{Count, Coverage},
    cache::{Cache, Counter, CpuSnapshot, NodeCache, Role},
    debug::{Debugger, Fault},
    policy::flags::Flags,
    sys::{
        stack::symbol,
        sysfs::{File, Files, Show},
    },
};
use core::fmt::Write;
use kernel::prelude::*;

/// Describes a read-only file.
const fn file(name: &'static CStr, show: Show<Cache>) -> File<Cache> {
    File {
        name,
        show,
        store: None,
    }
}

/// Describes a read-only file that holds one number.
macro_rules! number {
    ($name:literal, |$cache:ident| $value:expr) => {
        file($name, |$cache, out| writeln!(out, "{}", $value))
    };
}

/// Makes a read-only file writable, through the function in [`writes`] that has the file's name.
macro_rules! writable {
    ($write:ident, $file:expr) => {
        File {
            store: Some(|cache, text| store(cache, stringify!($write), text, writes::$write)),
            ..$file
        }
    };
}

/// Calls `write`, and logs the cause if it refuses.
fn store(
    cache: &Cache,
    file: &str,
    text: &[u8],
    write: fn(&Cache, &[u8]) -> writes::Outcome,
) -> Result {
    let name = cache.name().as_str();
    write(cache, text).map_err(|refused| refused.log(format_args!("{name}/{file}"), text))
}

/// Describes a file that reads as empty.
const fn empty(name: &'static CStr) -> File<Cache> {
    file(name, |_, _| Ok(()))
}

/// Describes a file that says whether the cache has a flag.
macro_rules! flag {
    ($name:literal, $flag:ident) => {
        number!($name, |cache| u8::from(cache.flags().any(Flags::$flag)))
    };
}

/// Describes a file that shows a counter, by CPU.
macro_rules! counter {
    ($name:literal, $counter:ident) => {
        file($name, |cache, out| {
            totals::counter(cache, out, Counter::$counter)
        })
    };
}

/// Describes a file that shows the count of one kind of bug.
macro_rules! faults {
    ($name:literal, $fault:ident) => {
        number!($name, |cache| cache.reporter().count(Fault::$fault))
    };
}

impl Files for Cache {
    #[rustfmt::skip]
    const FILES: &'static [File<Self>] = &[
        // What the cache is
        number!(c"object_size", |cache| cache.geometry().layout.size),
        number!(c"slab_size", |cache| cache.geometry().layout.stride),
        number!(c"align", |cache| cache.geometry().layout.align),
        number!(c"order", |cache| cache.geometry().preferred.order),
        number!(c"objs_per_slab", |cache| cache.geometry().preferred.packing.slots),
        number!(c"padding", |cache| cache.geometry().preferred.packing.padding),
        number!(c"tail_waste", |cache| cache.geometry().preferred.packing.tail),
        number!(c"header_size", |cache| cache.geometry().preferred.header),
        number!(c"colours", |cache| cache.common().colours()),
        number!(c"sheaf_capacity", |cache| cache.common().magazine_bounds().initial),
        number!(c"usersize", |cache| cache.usersize),
        // Caches are never merged.
        number!(c"aliases", |_cache| 0),
        file(c"ctor", show_ctor),
        number!(c"heap", |cache| cache.tracker().map_or("", |it| it.account.name.as_str())),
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
        file(c"objects", totals::objects),
        file(c"total_objects", |cache, out| by_node(cache, out, |it| it.slots(cache.geometry()))),
        file(c"objects_partial", totals::objects_partial),
        file(c"magazine_objects", |cache, out| in_cpu_caches(cache, out, |it| it.magazine)),
        file(c"magazine_capacity", |cache, out| in_cpu_caches(cache, out, |it| it.capacity)),
        file(c"remote_objects", |cache, out| in_cpu_caches(cache, out, CpuSnapshot::remote_len)),
        file(c"depot_objects", |cache, out| by_node(cache, out, NodeCache::depot_len)),
        number!(c"quarantined_objects", |cache| debugged(cache, Debugger::quarantined)),
        file(c"slabs", |cache, out| by_node(cache, out, NodeCache::slabs)),
        file(c"cpu_slabs", totals::cpu_slabs),
        file(c"slabs_cpu_partial", totals::slabs_cpu_partial),
        file(c"full_slabs", totals::full_slabs),
        file(c"partial", |cache, out| on_lists(cache, out, |it| it.partial + it.empty)),
        file(c"partial_slabs", |cache, out| on_lists(cache, out, |it| it.partial)),
        file(c"empty_slabs", |cache, out| by_node(cache, out, NodeCache::empty_slabs)),
        file(c"retired_slabs", |cache, out| on_lists(cache, out, |it| it.retired)),
        number!(c"reserve_slabs", |cache| slabs_of(cache, Role::Reserve)),
        number!(c"emergency_slabs", |cache| slabs_of(cache, Role::Emergency)),

        // What it needs
        number!(c"alloc_rate", |cache| cache.demand().per_second()),
        number!(c"lifetime_ms", |cache| cache.demand().lifetime_ms()),
        number!(c"demand", |cache| cache.demand().objects()),

        // Tunables and actions
        writable!(magazine_limit,
                  number!(c"magazine_limit", |cache| cache.tunables().magazine_limit.get())),
        writable!(cpu_partial, number!(c"cpu_partial", |cache| cache.tunables().cpu_partial.get())),
        writable!(min_partial, number!(c"min_partial", |cache| cache.tunables().min_partial.get())),
        writable!(remote_node_defrag_ratio,
                  number!(c"remote_node_defrag_ratio",
                          |cache| cache.tunables().remote_node_defrag_ratio.get())),
        writable!(limit, number!(c"limit", |cache| cache.tunables().limit.get())),
        writable!(reserve, number!(c"reserve", |cache| cache.tunables().reserve.get())),
        writable!(quarantine,
                  number!(c"quarantine", |cache| debugged(cache, Debugger::quarantine_limit))),
        writable!(failslab,
                  number!(c"failslab", |cache| debugged(cache, |it| it.is_failing().into()))),
        writable!(fail_every,
                  number!(c"fail_every", |cache| debugged(cache, Debugger::fail_every))),
        writable!(shrink, empty(c"shrink")),
        writable!(validate, empty(c"validate")),
        writable!(defrag, empty(c"defrag")),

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
        number!(c"guarded", |cache| covered(cache, |it| &it.guarded)),
        number!(c"unguarded", |cache| covered(cache, |it| &it.unguarded)),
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
        faults!(c"guard_errors", Access),
        faults!(c"pending_errors", Pending),
        faults!(c"sleep_errors", Sleeping),
    ];
}

fn show_ctor(cache: &Cache, out: &mut dyn Write) -> core::fmt::Result {
    match cache.callbacks().ctor_address() {
        Some(ctor) => writeln!(out, "{}", symbol(ctor).as_str()),
        None => Ok(()),
    }
}

fn covered(cache: &Cache, count: fn(&Coverage) -> &Count) -> usize {
    let source = cache.common().lone.as_ref();
    source.map_or(0, |it| count(&it.coverage).get())
}

fn slabs_of(cache: &Cache, role: Role) -> usize {
    cache.node_cache(role).map_or(0, NodeCache::slabs)
}

/// Returns a figure of the cache's debugger, or 0 if it has none.
fn debugged(cache: &Cache, value: fn(&Debugger) -> usize) -> usize {
    cache.debugger().map_or(0, value)
}
