// SPDX-License-Identifier: GPL-2.0

//! The checks of a cache with debugging flags. Every function needs `may_lock`.
//!
//! One lock covers each change of a slot's state together with its red zones and poison, so that
//! validation never sees one without the other. It may be taken under a node lock, and no other
//! lock of ours is taken under it.

use super::{
    kept::RcuWatch,
    patterns::{self, Paint},
    quarantine::Quarantine,
    record::{self, Event, Stamp},
    report::Reporter,
};
use crate::{
    policy::{every_nth::EveryNth, flags::Flags, layout::SlotLayout},
    slab::{Geometry, Object, Slot, SlotView, State},
    sys::{
        lock::{new_irq_lock, IrqLock},
        pending::RcuNote,
        saved_stack::SavedStack,
    },
};
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};
use kernel::prelude::*;

/// The debugging state of one cache.
#[pin_data]
pub(crate) struct Debugger {
    flags: Flags,
    /// The lock that the top of this file describes. It also guards the quarantine.
    #[pin]
    lock: IrqLock<Quarantine>,
    /// The `failslab` switch. No failure is injected while it is off.
    failing: AtomicBool,
    fail_every: EveryNth,
    rcu_watch: Option<RcuWatch>,
}

impl Debugger {
    /// Makes the state for a cache, or `None` if its layout has no debugging flag. May sleep.
    pub(crate) fn new(layout: &SlotLayout) -> Result<Option<Pin<KBox<Self>>>> {
        let flags = layout.flags;
        if !flags.any(Flags::DEBUG) {
            return Ok(None);
        }
        if flags.any(Flags::STORE_USER) {
            SavedStack::prepare()?;
        }
        let quarantine = if flags.any(Flags::QUARANTINE) {
            Quarantine::new(layout.stride)?
        } else {
            Quarantine::none()
        };
        let rcu_watch = RcuWatch::for_flags(flags);
        let debugger = pin_init!(Self {
            flags,
            lock <- new_irq_lock!(quarantine, c"rust_slab debugger"),
            failing: AtomicBool::new(flags.any(Flags::FAILSLAB)),
            fail_every: EveryNth::default(),
            rcu_watch,
        });
        KBox::pin_init(debugger, GFP_KERNEL).map(Some)
    }

    /// Counts an allocation, and returns whether it is to fail on purpose.
    pub(crate) fn should_fail(&self) -> bool {
        self.is_failing() && self.fail_every.picks_next()
    }

    /// Returns whether injected failures are on.
    pub(crate) fn is_failing(&self) -> bool {
        self.failing.load(Relaxed)
    }

    /// Turns injected failures on or off.
    pub(crate) fn set_failing(&self, on: bool) {
        self.failing.store(on, Relaxed);
    }

    /// Returns N if every Nth allocation is to fail, or else 0.
    pub(crate) fn fail_every(&self) -> usize {
        self.fail_every.period()
    }

    /// Makes the `every`th allocation from now fail, and so on.
    pub(crate) fn set_fail_every(&self, every: usize) {
        self.fail_every.set_period(every);
    }

    /// Gives a slot of a new slab an empty record and the patterns of a free object.
    pub(crate) fn prepare(&self, slot: SlotView<'_>) {
        slot.record().fill(0);
        patterns::paint(slot, Paint::Free);
    }

    /// Captures the caller's stack, task and time, if the cache has the option U. Saving a stack
    /// may allocate, so call this before taking any lock.
    ///
    /// This and its callers are inlined, so that few of our own frames have to be unwound.
    #[inline(always)]
    pub(crate) fn stamp(&self) -> Option<Stamp> {
        if self.flags.any(Flags::STORE_USER) {
            Some(Stamp::now())
        } else {
            None
        }
    }

    /// Checks the poison of `slot` and makes it live, with `requested` bytes for the client.
    /// `stamp` is recorded as who allocated it.
    #[inline(never)]
    pub(crate) fn hand_out(
        &self,
        slot: Slot,
        geometry: &Geometry,
        requested: usize,
        zero: bool,
        stamp: Option<Stamp>,
        reporter: &Reporter,
    ) -> Object {
        let view = slot.view(geometry);
        reporter.trace(self.flags, "alloc", view.address());
        let _lock = self.lock.lock();
        patterns::check(view, Paint::Free, reporter);
        if zero {
            view.words().fill(0);
        }
        record::set_first_word(view, requested, RcuNote::default());
        patterns::paint(view, Paint::Live);
        if let Some(stamp) = stamp {
            stamp.store(view, Event::Allocated);
        }
        slot.hand_out()
    }

    /// Frees the object in `view`. `take` changes its state, under the lock. If that succeeds, this
    /// checks the red zones, poisons the object and records `stamp` as who freed it.
    pub(crate) fn take_back<E>(
        &self,
        view: SlotView<'_>,
        stamp: Option<Stamp>,
        reporter: &Reporter,
        take: impl FnOnce() -> Result<Slot, E>,
    ) -> Result<Slot, E> {
        reporter.trace(self.flags, "free", view.address());
        let _lock = self.lock.lock();
        let slot = take()?;
        patterns::check(view, Paint::Live, reporter);
        patterns::paint(view, Paint::Free);
        if let Some(stamp) = stamp {
            stamp.store(view, Event::Freed);
        }
        Ok(slot)
    }

    /// Records the caller as the one who freed an object whose free is deferred.
    pub(crate) fn note_free(&self, view: SlotView<'_>) {
        if let Some(stamp) = self.stamp() {
            stamp.store(view, Event::Freed);
        }
    }

    /// Returns the bytes of a live object that its client may use.
    pub(crate) fn requested(&self, view: SlotView<'_>) -> usize {
        record::requested(view)
    }

    /// Notes that the `rcu_head` at `offset` in a live object has been queued. Any context.
    pub(crate) fn note_rcu_head(&self, view: SlotView<'_>, offset: usize, function: usize) {
        if self.rcu_watch.is_some() && view.is_live() {
            record::set_first_word(
                view,
                record::requested(view),
                RcuNote::new(offset, function),
            );
        }
    }

    /// Returns what [`Self::note_rcu_head`] has noted.
    pub(crate) fn rcu_note(&self, view: SlotView<'_>) -> RcuNote {
        record::rcu_note(view)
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
        record::set_first_word(view, requested, record::rcu_note(view));
        patterns::paint(view, Paint::Live);
    }

    /// Checks the red zones and poison of a live or free slot, and reports damage.
    pub(crate) fn validate(&self, view: SlotView<'_>, reporter: &Reporter) {
        let _lock = self.lock.lock();
        let is_free = view.is(State::Free) || view.is(State::Cached);
        let expected = if is_free { Paint::Free } else { Paint::Live };
        patterns::check(view, expected, reporter);
    }

    /// Puts `slot` in quarantine, if there is one. Returns the slot that may now be reused, if any.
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

    /// Takes the oldest slot out of quarantine, if more than `keep` are there.
    pub(crate) fn release_beyond(&self, keep: usize) -> Option<Slot> {
        let mut quarantine = self.lock.lock();
        if quarantine.len() > keep {
            quarantine.pop()
        } else {
            None
        }
    }

    /// Returns the number of objects in quarantine.
    pub(crate) fn quarantined(&self) -> usize {
        self.lock.lock().len()
    }

    /// Returns the most that the quarantine's limit may be.
    pub(crate) fn quarantine_capacity(&self) -> usize {
        self.lock.lock().capacity()
    }

    /// Returns how many objects the quarantine holds back.
    pub(crate) fn quarantine_limit(&self) -> usize {
        self.lock.lock().limit()
    }

    /// Sets how many objects the quarantine holds back, but releases none. Fails with `EINVAL`
    /// above [`Self::quarantine_capacity`].
    pub(crate) fn set_quarantine_limit(&self, limit: usize) -> Result {
        self.lock.lock().set_limit(limit)
    }
}
