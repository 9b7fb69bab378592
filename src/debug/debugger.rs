// SPDX-License-Identifier: GPL-2.0

//! The checks of a cache with debugging flags. Every function needs `may_lock`.
//!
//! One lock covers each change of a slot's state together with its paint, so that validation never
//! sees one without the other. It nests inside a pool's lock.

use super::{
    patterns::{self, Paint},
    quarantine::Quarantine,
    record::{self, Event, Track},
    report::Reporter,
};
use crate::{
    policy::{flags::Flags, layout::Layout},
    slab::{Geometry, Object, Slot, SlotView, State},
    sys::{
        lock::{new_irq_lock, IrqLock},
        stack::{hashed, symbol, Saved, Stack},
    },
};
use core::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use kernel::prelude::*;

/// The debugging state of one cache.
#[pin_data]
pub(crate) struct Debugger {
    flags: Flags,
    #[pin]
    lock: IrqLock<Quarantine>,
    pub(crate) failing: AtomicBool,
    pub(crate) fail_every: AtomicUsize,
    attempts: AtomicUsize,
}

impl Debugger {
    /// Nothing, if the layout has no debugging flag. May sleep.
    pub(crate) fn new(layout: &Layout) -> Result<Option<Pin<KBox<Self>>>> {
        let flags = layout.flags;
        if !flags.any(Flags::DEBUG) {
            return Ok(None);
        }
        if flags.any(Flags::STORE_USER) {
            Saved::prepare()?;
        }
        let quarantine = match flags.any(Flags::QUARANTINE) {
            true => Quarantine::new(layout.stride)?,
            false => Quarantine::none(),
        };
        let debugger = pin_init!(Self {
            flags,
            lock <- new_irq_lock!(quarantine, c"rust_slab debugger"),
            failing: AtomicBool::new(flags.any(Flags::FAILSLAB)),
            fail_every: AtomicUsize::new(0),
            attempts: AtomicUsize::new(0),
        });
        KBox::pin_init(debugger, GFP_KERNEL).map(Some)
    }

    /// Whether to inject a failure into this allocation.
    pub(crate) fn should_fail(&self) -> bool {
        let every = self.fail_every.load(Relaxed);
        self.failing.load(Relaxed)
            && every != 0
            && (self.attempts.fetch_add(1, Relaxed) + 1).checked_rem(every) == Some(0)
    }

    /// Makes the `every`th allocation from now fail, and so on.
    pub(crate) fn set_fail_every(&self, every: usize) {
        self.attempts.store(0, Relaxed);
        self.fail_every.store(every, Relaxed);
    }

    /// For each slot of a new slab.
    pub(crate) fn prepare(&self, slot: SlotView<'_>) {
        slot.record().fill(0);
        patterns::paint(slot, Paint::Free);
    }

    /// The caller's stack, if this cache records owners. It may allocate, so take it before locks.
    pub(crate) fn track(&self) -> Option<Track> {
        self.flags.any(Flags::STORE_USER).then(Track::now)
    }

    /// Makes `slot` live, with `requested` bytes for its owner.
    pub(crate) fn hand_out(
        &self,
        slot: Slot,
        geometry: &Geometry,
        requested: usize,
        zero: bool,
        reporter: &Reporter,
    ) -> Object {
        let (track, view) = (self.track(), slot.view(geometry));
        self.trace("alloc", view, reporter);
        let _lock = self.lock.lock();
        patterns::check(view, Paint::Free, reporter);
        if zero {
            view.words().fill(0);
        }
        record::set_requested(view, requested);
        patterns::paint(view, Paint::Live);
        track.inspect(|track| track.store(view, Event::Allocated));
        slot.hand_out()
    }

    /// Ends the life of the object in `view` with `take`, if that succeeds, and checks it.
    pub(crate) fn take_back<E>(
        &self,
        view: SlotView<'_>,
        track: Option<Track>,
        reporter: &Reporter,
        take: impl FnOnce() -> Result<Slot, E>,
    ) -> Result<Slot, E> {
        self.trace("free", view, reporter);
        let _lock = self.lock.lock();
        let slot = take()?;
        patterns::check(view, Paint::Live, reporter);
        patterns::paint(view, Paint::Free);
        track.inspect(|track| track.store(view, Event::Freed));
        Ok(slot)
    }

    /// Records the caller as the one who freed an object whose free is deferred.
    pub(crate) fn note_free(&self, view: SlotView<'_>) {
        self.track()
            .inspect(|track| track.store(view, Event::Freed));
    }

    /// The bytes of a live object that its owner may use.
    pub(crate) fn requested(&self, view: SlotView<'_>) -> usize {
        record::requested(view)
    }

    /// Moves the right red zone of a live object. If `zero`, what it uncovers is zeroed.
    pub(crate) fn resize(
        &self,
        view: SlotView<'_>,
        requested: usize,
        zero: bool,
        reporter: &Reporter,
    ) {
        let _lock = self.lock.lock();
        patterns::check(view, Paint::Live, reporter);
        if zero {
            view.words()
                .part(record::requested(view)..requested)
                .fill(0);
        }
        record::set_requested(view, requested);
        patterns::paint(view, Paint::Live);
    }

    /// Checks a slot in any state.
    pub(crate) fn validate(&self, view: SlotView<'_>, reporter: &Reporter) {
        let _lock = self.lock.lock();
        let is_free = view.is(State::Free) || view.is(State::Cached);
        patterns::check(
            view,
            if is_free { Paint::Free } else { Paint::Live },
            reporter,
        );
    }

    /// Holds `slot` back if there is a quarantine, and gives the one that may now be reused.
    pub(crate) fn quarantine(
        &self,
        slot: Slot,
        geometry: &Geometry,
        reporter: &Reporter,
    ) -> Option<Slot> {
        if !self.flags.any(Flags::QUARANTINE) {
            return Some(slot);
        }
        let released = self.lock.lock().exchange(slot)?;
        self.validate(released.view(geometry), reporter);
        Some(released)
    }

    /// The oldest slot in quarantine, if more than `keep` are there.
    pub(crate) fn release_beyond(&self, keep: usize) -> Option<Slot> {
        let mut quarantine = self.lock.lock();
        if quarantine.len() > keep {
            quarantine.pop()
        } else {
            None
        }
    }

    pub(crate) fn quarantined(&self) -> usize {
        self.lock.lock().len()
    }

    pub(crate) fn quarantine_limit(&self) -> usize {
        self.lock.lock().limit()
    }

    pub(crate) fn set_quarantine_limit(&self, limit: usize) -> Result {
        self.lock.lock().set_limit(limit)
    }

    fn trace(&self, what: &str, view: SlotView<'_>, reporter: &Reporter) {
        if self.flags.any(Flags::TRACE) {
            let (object, caller) = (hashed(view.address()), symbol(Stack::here().caller()));
            pr_info!(
                "{}: {what} {}, caller {}\n",
                reporter.name.as_str(),
                object.as_str(),
                caller.as_str()
            );
        }
    }
}
