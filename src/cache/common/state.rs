// SPDX-License-Identifier: GPL-2.0

//! The state that the tiers of a cache share. Any context, unless noted.

use super::{counters::Counter, tunables::Tunables, zeroing::Zeroing};
use crate::{
    account::{Account, Tracker},
    debug::{Checkers, Debugger, Fault, Reporter},
    lone::{Serves, Source},
    policy::{flags::Flags, layout::SlotLayout, magazine::Bounds, name::Name},
    slab::{Callbacks, Damaged, Geometry, SlabView, Slot, SlotView},
    sys::{counters::Counters, gfp::Patience, trace},
};
use core::{ptr, sync::atomic::AtomicPtr};
use kernel::{prelude::*, sync::Arc};

/// Returns whether tracing, KASAN or kmemleak must see every call, so that none may take the fast
/// path.
#[inline(always)]
pub(crate) fn is_watched() -> bool {
    Checkers::PRESENT || trace::enabled()
}

/// All of a cache that belongs to no one tier. The fields that the fast path reads come first.
#[repr(C)]
pub(crate) struct Common {
    pub(crate) zeroing: Zeroing,
    pub(crate) geometry: Geometry,
    /// This counts objects by call site. Only a cache of a module's heap has one.
    pub(crate) tracker: Option<Arc<Tracker>>,
    /// The tracker's account, unless a free by pointer alone needs the slow path.
    pub(in crate::cache) quick_account: AtomicPtr<Account>,
    pub(crate) counters: Counters<{ Counter::COUNT }>,
    pub(crate) debugger: Option<Pin<KBox<Debugger>>>,
    pub(crate) checkers: Checkers,
    pub(crate) tunables: Tunables,
    pub(crate) callbacks: Callbacks,
    pub(crate) reporter: Arc<Reporter>,
    /// Only a cache that may have guarded objects has this.
    pub(crate) lone: Option<KBox<Source>>,
}

impl Common {
    /// Makes the shared state of a new cache. `limit` is in bytes, or 0 for none. May sleep.
    pub(crate) fn new(
        id: u32,
        name: Name,
        layout: SlotLayout,
        limit: usize,
        callbacks: Callbacks,
        tracker: Option<Arc<Tracker>>,
    ) -> Result<Self> {
        let geometry = Geometry::new(id, layout)?;
        let debugger = Debugger::new(&layout)?;
        let zeroing = Zeroing::new(&layout);
        let reporter = Arc::new(Reporter::new(name, tracker.clone()), GFP_KERNEL)?;
        let account = tracker.as_ref().map_or(ptr::null(), |it| &*it.account);
        Ok(Self {
            quick_account: AtomicPtr::new(account.cast_mut()),
            lone: Source::new(
                Serves::Cache(id),
                layout.flags,
                zeroing.on_free(),
                &reporter,
            )?,
            zeroing,
            counters: Counters::new()?,
            checkers: Checkers::new(&layout, callbacks.can_move()),
            tunables: Tunables::new(&geometry, debugger.is_some(), limit),
            reporter,
            tracker,
            geometry,
            debugger,
            callbacks,
        })
    }

    /// Gives a name and a heap to a cache that has no checks, and has not been used. It does not sleep.
    pub(in crate::cache) fn join(&mut self, name: Name, tracker: Arc<Tracker>) -> Result {
        let reporter = Reporter::new(name, Some(tracker.clone()));
        self.reporter = Arc::new(reporter, Patience::None.flags())?;
        self.quick_account = AtomicPtr::new(ptr::from_ref(&*tracker.account).cast_mut());
        self.tracker = Some(tracker);
        Ok(())
    }

    /// Returns the cache's name, as in sysfs.
    pub(crate) fn name(&self) -> &Name {
        &self.reporter.name
    }

    /// Returns whether the cache has any of these flags.
    #[inline]
    pub(crate) fn has(&self, flags: Flags) -> bool {
        self.geometry.layout.flags.any(flags)
    }

    /// Adds to one of this CPU's counters.
    #[inline(always)]
    pub(crate) fn count(&self, counter: Counter, amount: usize) {
        self.counters.add(counter as usize, amount);
    }

    /// Returns the sizes that a magazine may have under the present `magazine_limit`.
    #[inline]
    pub(crate) fn magazine_bounds(&self) -> Bounds {
        let limit = self.tunables.magazine_limit.get();
        self.tunables.default_bounds.limited_to(limit)
    }

    /// Returns the length of each of a depot's arrays, and how many arrays it may have when `cpus`
    /// CPUs use its node. The depot is small if a cgroup is charged for the objects.
    #[inline]
    pub(crate) fn depot_size(&self, cpus: usize) -> (usize, usize) {
        let bounds = self.magazine_bounds();
        if self.has(Flags::ACCOUNT) {
            (bounds.initial, 1)
        } else {
            (bounds.depot(), cpus.div_ceil(2))
        }
    }

    /// Returns the number of offsets at which a slab's objects may start.
    pub(crate) fn colours(&self) -> usize {
        if self.tunables.colour {
            self.geometry.preferred.colours
        } else {
            1
        }
    }

    /// Returns whether an empty slab must wait for a grace period, or for a task to run its
    /// destructors.
    pub(crate) fn releases_later(&self) -> bool {
        self.has(Flags::TYPESAFE_BY_RCU) || self.callbacks.has_dtor()
    }

    /// Returns how many empty slabs a node keeps until they decay or are reclaimed.
    ///
    /// A slab counts towards the limit while its destructors run, and those may be waiting for the
    /// very task that needs the room. So a cache that has a limit and releases its slabs late keeps
    /// all empty slabs at a free.
    #[inline]
    pub(crate) fn least_empty_slabs(&self) -> usize {
        if self.tunables.limit.get() != 0 && self.releases_later() && !self.has(Flags::ACCOUNT) {
            usize::MAX
        } else {
            self.tunables.min_partial.get()
        }
    }

    /// Returns how many empty slabs the reserve should have.
    pub(crate) fn reserve_slabs(&self) -> usize {
        let slots = self.geometry.fallback.packing.slots.max(1);
        self.tunables.reserve.get().div_ceil(slots)
    }

    /// Returns whether `slab` is smaller than the preferred size.
    pub(crate) fn is_fallback(&self, slab: SlabView<'_>) -> bool {
        slab.shape(&self.geometry).order != self.geometry.preferred.order
    }

    /// Logs and counts a damaged free list.
    #[cold]
    pub(crate) fn report_damage(&self, damaged: &Damaged) {
        if let Some(slot) = damaged.slot(&self.geometry) {
            self.report_link(slot);
        }
    }

    /// Checks and wipes the link of a slot that leaves a debugged cache's magazine.
    #[inline]
    pub(crate) fn unseal(&self, slot: &Slot) {
        let geometry = &self.geometry;
        slot.unseal(geometry, || self.report_link(slot.view(geometry)));
    }

    #[cold]
    fn report_link(&self, slot: SlotView<'_>) {
        let offset = self.geometry.layout.link as isize;
        let what = format_args!("damaged free link");
        self.reporter
            .in_slot(Fault::DamagedLink, what, slot, offset);
    }
}
