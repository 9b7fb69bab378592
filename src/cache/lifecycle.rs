// SPDX-License-Identifier: GPL-2.0

//! Making and destroying caches. May sleep.

use super::{
    background, fast::Zeroing, reserve, settings::Tunables, stash::Stash, stats::total_bytes,
    worker::Worker, Cache, Counter, Pool,
};
use crate::{
    debug::{self, Checkers, Debugger, Event, Reporter},
    policy::{
        demand::Demand,
        flags::Flags,
        layout::{Layout, Request},
        name::Name,
        refusal::Refusal,
        shape::{order_for, Shape},
    },
    slab::{Callbacks, Geometry, Headers, SlabList},
    sys::{
        context,
        counters::Counters,
        lock::new_irq_lock,
        mutex::CallbackMutex,
        page::MACHINE,
        percpu::PerCpu,
        table::{Hidden, Id, Visit},
    },
};
use core::sync::atomic::AtomicUsize;
use kernel::{new_mutex, prelude::*, static_lock_class};

/// A request for a cache; `struct rust_slab_args` explains the fields.
pub(crate) struct Spec {
    pub(crate) name: Name,
    pub(crate) size: usize,
    pub(crate) align: usize,
    pub(crate) flags: Flags,
    pub(crate) usersize: usize,
    pub(crate) limit: usize,
    pub(crate) reserve: usize,
    pub(crate) callbacks: Callbacks,
}

impl Spec {
    /// The layout, with the debugging that the module parameter adds where there is room for it.
    pub(crate) fn layout(&self) -> Result<Layout, Refusal> {
        let request = Request {
            size: self.size,
            align: self.align,
            flags: self.flags,
            constructed: self.callbacks.constructs(),
        };
        let plain = Layout::new(request, &MACHINE)?;
        let choice = debug::settings::choice_for(&self.name);
        let same_order =
            |it: &Layout| order_for(it.stride, &MACHINE) == order_for(plain.stride, &MACHINE);
        let layout = Layout::new(
            Request {
                flags: self.flags | choice.flags,
                ..request
            },
            &MACHINE,
        )
        .ok()
        .filter(|debugged| !choice.keep_order || same_order(debugged))
        .unwrap_or(plain);

        let shape = Shape::preferred(&layout, &MACHINE).ok_or(Refusal::TooLarge)?;
        if self.usersize > self.size {
            Err(Refusal::LargeUserSize)
        } else if !reserve::fits(self.reserve, self.limit, &shape.fallback(&layout, &MACHINE)) {
            Err(Refusal::ReserveTooLarge)
        } else {
            Ok(layout)
        }
    }
}

impl Cache {
    /// Makes a cache with a `layout` from [`Spec::layout`], and without its reserve.
    ///
    /// It lives until [`Self::destroy`]. No callback runs yet.
    pub(crate) fn create(id: Id<Self>, spec: Spec, layout: Layout) -> Result<Visit<Self>> {
        let geometry = Geometry::new(id.number(), layout)?;
        let debugger = Debugger::new(&layout)?;
        let cpus = PerCpu::new(|cpu| Stash::new(cpu, &geometry))?;
        let pools = Pool::all(debugger.is_some())?;
        let tunables = Tunables::new(&geometry, debugger.is_some(), spec.limit);
        let checkers = Checkers::new(&layout, spec.callbacks.can_move());
        let worker = Worker::new(id.number(), &spec.callbacks)?;
        let calls_owner = spec.callbacks.constructs() || spec.callbacks.can_move();
        let mutex = |name, class| CallbackMutex::new(name, class, calls_owner);
        let defragging = mutex(c"rust_slab defragging", static_lock_class!())?;
        let reserving = mutex(c"rust_slab reserving", static_lock_class!())?;
        let burying = mutex(c"rust_slab burying", static_lock_class!())?;
        let cache = try_pin_init!(Self {
            cpus,
            zeroing: Zeroing::new(&layout),
            geometry,
            pools,
            counters: Counters::new()?,
            debugger,
            checkers,
            tunables,
            callbacks: spec.callbacks,
            usersize: spec.usersize,
            reporter: Reporter::new(spec.name),
            pages: AtomicUsize::new(0),
            next_colour: AtomicUsize::new(0),
            doomed <- new_irq_lock!(SlabList::default(), c"rust_slab doomed"),
            demand <- new_irq_lock!(Demand::new(context::now_ms()), c"rust_slab demand"),
            worker,
            defragging <- defragging,
            reserving <- reserving,
            burying <- burying,
            trimming <- new_mutex!((), "rust_slab trimming"),
        });
        Ok(Hidden::new(id, cache)?.show())
    }

    /// Gives back everything, unless objects are live. Those keep their slabs, and the cache stays
    /// in the table, closed, so that they can still be freed.
    pub(crate) fn destroy(this: Visit<Self>) -> Result {
        if this.counted(Counter::FreeDeferred) > 0 {
            background::finish_deferred_frees();
        }
        let cache = this.hide();
        cache.close();
        if cache.pages() == 0 {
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
        cache.show();
        Err(EBUSY)
    }

    fn close(&self) {
        let tunables = &self.tunables;
        [
            &tunables.magazine_limit,
            &tunables.min_partial,
            &tunables.reserve,
        ]
        .iter()
        .for_each(|it| it.set(0));
        self.debugger
            .as_ref()
            .inspect(|debugger| _ = debugger.set_quarantine_limit(0));
        self.trimmer().flush();
        self.shed_reserve();
        self.trimmer().release_retired();
        self.shrink();
        self.callbacks.revoke();
    }
}

/// At unload, drops the caches that were destroyed with live objects.
///
/// Pages that still hold any are left allocated, because something may be using them.
pub(crate) fn sweep_at_unload(headers: &Headers) {
    background::finish_deferred_frees();
    Visit::<Cache>::all().for_each(|cache| cache.hide().close());
    if total_bytes() > 0 {
        pr_err!(
            "unloaded with live objects; their {} KiB stay allocated\n",
            total_bytes() >> 10
        );
        headers.abandon();
    }
}
