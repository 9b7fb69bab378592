// SPDX-License-Identifier: GPL-2.0

//! Creating, naming and destroying caches. May sleep.

use super::{
    background,
    common::{total_bytes, Common, Counter},
    cpu::Cpus,
    reclaim::workers,
    reserve::{self, Reserve},
    spec::Spec,
    tiers::Tiers,
    Cache, ClientRequests, Route,
};
use crate::{
    account::{Account, Tracker},
    debug::Event,
    policy::{
        demand::Demand, layout::SlotLayout, name::Name, refusal::Refusal, row_name,
        steady::until_steady, tag::LONE_ID,
    },
    slab::Headers,
    sys::{
        context,
        gfp::Patience,
        global::{Global, Installed, Loading},
        lock::new_irq_lock,
        mutex::CallbackMutex,
        table::{impl_in_table, Id, Reference, Unlisted},
        work::{Kind, WorkItem},
    },
};
use core::sync::atomic::AtomicBool;
use kernel::{
    new_mutex,
    prelude::*,
    rbtree::{RBTree, RBTreeNodeReservation},
    static_lock_class,
    sync::{Arc, Mutex},
};

impl_in_table!(Cache, ids below LONE_ID, companion |cache: &Cache| cache.magazines().into_raw());

/// Destructors and RCU callbacks may allocate, so emptying a cache need not end by itself.
const MOST_ROUNDS: usize = 64;

/// Is told of each cache, so that it can show it.
pub(crate) trait Observer {
    /// The cache exists, and has a name of its own. An error undoes its creation.
    fn added(cache: &Reference<Cache>) -> Result;

    /// The cache is about to be destroyed. Every reference to it must be dropped now.
    fn removed(cache: &Cache);
}

/// The names that are in use.
#[pin_data]
pub(crate) struct Registry {
    /// The id of the cache that has each name.
    #[pin]
    names: Mutex<RBTree<Name, u32>>,
    added: fn(&Reference<Cache>) -> Result,
    removed: fn(&Cache),
}

static REGISTRY: Global<Registry> = Global::new();

impl Registry {
    /// The result must outlive every cache that has a name.
    pub(crate) fn install<O: Observer>(loading: &Loading) -> Result<Installed<Pin<KBox<Self>>>> {
        let registry = pin_init!(Self {
            names <- new_mutex!(RBTree::new(), "rust_slab names"),
            added: O::added,
            removed: O::removed,
        });
        Ok(REGISTRY.install(KBox::pin_init(registry, GFP_KERNEL)?, loading))
    }
}

/// Logs why a cache cannot be made, and returns the error for its client.
pub(crate) fn refuse(refusal: Refusal) -> Error {
    pr_err!("cannot create cache: {}\n", refusal.cause());
    EINVAL
}

/// Makes a cache, which lives until [`destroy`]. A name that is taken gets a number.
pub(crate) fn create(mut spec: Spec) -> Result<Reference<Cache>> {
    let (layout, reserve) = (spec.layout().map_err(refuse)?, spec.reserve);
    let registry = REGISTRY.get().ok_or(ENODEV)?;
    let (id, node) = (Id::new()?, RBTreeNodeReservation::new(GFP_KERNEL)?);

    let mut names = registry.names.lock();
    let asked = spec.name;
    // The id is unique, but a client may have taken even that name.
    let mut number = id.number();
    while names.get(&spec.name).is_some() || row_name::is_reserved(spec.name.as_c_str().to_bytes())
    {
        spec.name = asked.numbered(number).map_err(refuse)?;
        number += 1;
    }
    let cache = build(id, spec, layout)?.publish();
    names.insert(node.into_node(*cache.name(), cache.geometry().id));
    drop(names);

    match (registry.added)(&cache).and_then(|()| cache.set_reserve(reserve)) {
        Ok(()) => Ok(cache),
        Err(error) => {
            destroy(cache)?;
            Err(error)
        }
    }
}

/// A cache that has been made ahead for some module's heap, and has neither a name nor a heap yet.
pub(crate) struct Spare(Unlisted<Cache>);

impl Spare {
    /// Makes a cache without checks, for any `spec` that differs from this one only in its name and
    /// its account, and that [`Self::suits`].
    pub(crate) fn new(spec: Spec) -> Result<Self> {
        let layout = spec.plain_layout().map_err(refuse)?.with_marks();
        build(Id::new()?, spec, layout).map(Self)
    }

    /// Whether neither the `debug` parameter nor the heap of `spec` asks for a check.
    pub(crate) fn suits(spec: &Spec) -> bool {
        let flags = |layout: Result<SlotLayout, Refusal>| layout.map(|it| it.flags).ok();
        let samples = spec
            .account
            .as_ref()
            .is_some_and(|it| it.rules.may_sample());
        !samples && flags(spec.layout()) == flags(spec.plain_layout())
    }

    /// Takes the spare from `stock`, and makes it a cache of the heap with `account`. It stays there if
    /// this fails. [`show`] should follow. Needs `may_lock`, and does not sleep.
    pub(crate) fn join(
        stock: &mut Option<Self>,
        name: Name,
        account: Arc<Account>,
    ) -> Result<Reference<Cache>> {
        let cache = stock.as_mut().ok_or(ENOMEM)?.0.as_mut();
        // SAFETY: The tiers are not pinned, and nothing is moved.
        let common = &mut unsafe { cache.get_unchecked_mut() }.tiers.common;
        let tracker = Tracker::new(account, common.geometry.layout.size, Patience::None)?;
        common.join(name, tracker)?;
        stock.take().map(|spare| spare.0.publish()).ok_or(ENOMEM)
    }
}

/// Tells the observer of a cache that was a [`Spare`], unless some client has taken its name.
pub(crate) fn show(cache: &Reference<Cache>) -> Result {
    let registry = REGISTRY.get().ok_or(ENODEV)?;
    let (node, id) = (RBTreeNodeReservation::new(GFP_KERNEL)?, cache.geometry().id);
    let mut names = registry.names.lock();
    if names.get(cache.name()).is_some_and(|&other| other != id) {
        return Err(EEXIST);
    }
    names.insert(node.into_node(*cache.name(), id));
    drop(names);
    (registry.added)(cache)
}

/// Makes a cache with no slab. No callback runs yet.
fn build(id: Id<Cache>, spec: Spec, layout: SlotLayout) -> Result<Unlisted<Cache>> {
    let (can_move, can_reclaim) = (spec.callbacks.can_move(), spec.callbacks.can_reclaim());
    let new_tracker = |account| Tracker::new(account, layout.size, Patience::Sleeps);
    let tracker = spec.account.map(new_tracker).transpose()?;
    let common = Common::new(
        id.number(),
        spec.name,
        layout,
        spec.limit,
        spec.callbacks,
        tracker,
    )?;
    let tiers = Tiers::new(common, workers::release_pending)?;
    if layout.has_marks() {
        tiers.cpus.require_marks();
    }
    let reserve = Reserve::new(&tiers, workers::top_up_reserve)?;
    let defragging = CallbackMutex::new(c"rust_slab defragging", static_lock_class!(), can_move)?;
    let mut requests = None;
    if can_move || can_reclaim {
        requests = Some(ClientRequests {
            reclaim: AtomicBool::new(false),
            defrag: AtomicBool::new(false),
            work: WorkItem::new(workers::call_client, id.number(), Kind::CallsClient)?,
        });
    }
    let cache = try_pin_init!(Cache {
        tiers,
        reserve <- reserve,
        requests,
        demand <- new_irq_lock!(Demand::new(context::now_ms()), c"rust_slab demand"),
        reaping <- new_mutex!((), "rust_slab reaping"),
        defragging <- defragging,
        usersize: spec.usersize,
    });
    Unlisted::new(id, cache)
}

/// Gives back everything, unless objects are live. Those keep their slabs, and the cache stays in
/// the table, closed, so that they can still be freed.
pub(crate) fn destroy(cache: Reference<Cache>) -> Result {
    let registry = REGISTRY.get().ok_or(ENODEV)?;
    // This waits for writers of its files, whose callbacks may create or destroy other caches.
    (registry.removed)(&cache);
    let mut names = registry.names.lock();
    // A cache that is destroyed for the second time has lost its name already.
    if names.get(cache.name()) == Some(&cache.geometry().id) {
        names.remove(cache.name());
    }
    drop(names);

    // This waits for the workers, and so for every callback that is running.
    let cache = cache.into_exclusive();
    close(&cache);
    if let Some(tracker) = cache.tracker() {
        Route::remove(|owner| owner == tracker.address());
    }
    if cache.pages() == 0 && cache.guarded_objects() == 0 {
        return Ok(());
    }
    let name = cache.name().as_str();
    match cache.live_objects() {
        0 => pr_err!(
            "{name}: its destructor is gone; {} KiB leak\n",
            cache.bytes() >> 10
        ),
        live => pr_err!("{name}: destroyed with {live} live objects\n"),
    }
    if let Ok(traces) = cache.traces(Event::Allocated) {
        traces.log_as_leaks();
    }
    cache.share();
    Err(EBUSY)
}

/// Ends the callbacks of a cache that is being destroyed, and releases each slab with no live object.
fn close(cache: &Cache) {
    let tunables = cache.tunables();
    tunables.magazine_limit.set(0);
    tunables.min_partial.set(0);
    tunables.reserve.set(0);
    if let Some(debugger) = cache.debugger() {
        // A limit of 0 needs no memory, so this cannot fail.
        let _ = debugger.set_quarantine_limit(0);
    }
    // An RCU callback or a destructor may free more objects, at once or after a grace period.
    let activity = || (cache.frees(), cache.counted(&[Counter::FreeDeferred]));
    until_steady(MOST_ROUNDS, activity, || {
        // Even with no live object, a callback that has counted its free may not have returned.
        if cache.frees() > 0 || cache.live_objects() > 0 {
            background::finish_deferred_frees();
        }
        cache.release_kept();
        cache.reap(Cpus::All);
        reserve::shed(&cache.tiers);
        cache.reaper().release_retired();
        cache.tiers.source.release_pending(cache.common());
    });
    cache.callbacks().set_closed();
    if let Some(source) = &cache.common().lone {
        source.close();
    }
}

/// At unload, drops the caches that were destroyed with live objects.
///
/// Pages that still hold any are left allocated, because something may be using them.
pub(crate) fn sweep_at_unload(headers: &Headers) {
    background::finish_deferred_frees();
    for cache in Reference::<Cache>::all() {
        close(&cache.into_exclusive());
    }
    if total_bytes() > 0 {
        pr_err!(
            "unloaded with live objects; their {} KiB stay allocated\n",
            total_bytes() >> 10
        );
        headers.leak();
    }
}
