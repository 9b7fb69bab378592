// SPDX-License-Identifier: GPL-2.0

//! The slow path of freeing: the full checks, the hooks, and deferral.
//!
//! `free_slow` runs in any context, `free_after_grace_period` in any but NMI, and the rest need
//! `may_lock`.

use super::{background, general::Finisher, Cache, Counter};
use crate::{
    debug::{Fault, Track},
    policy::{flags::Flags, name::Name},
    slab::{Deferred, Found, Large, Misuse, Pointer, Slot, Tagged},
    sys::{context, table::Visit, trace},
};
use kernel::prelude::*;

impl Cache {
    pub(crate) fn name(&self) -> &Name {
        &self.reporter.name
    }

    #[inline]
    pub(crate) fn flags(&self) -> Flags {
        self.geometry.layout.flags
    }

    #[cold]
    #[inline(never)]
    pub(super) fn free_slow(&self, pointer: Pointer) {
        let Some(found) = self.find_to_free(pointer) else {
            return;
        };
        if !context::may_lock() {
            return self
                .defer(&found)
                .into_iter()
                .for_each(background::free_later);
        }
        if let Some(slot) = self.take_back(&found) {
            self.put(slot, found.pool);
        }
    }

    /// Frees past the CPU's tiers, so that the slab empties now.
    pub(super) fn free_to_slab(&self, pointer: Pointer) {
        if let Some(slot) = self
            .find_to_free(pointer)
            .and_then(|found| self.take_back(&found))
        {
            self.put_directly(slot);
        }
    }

    /// The object has an `rcu_head` at `offset`.
    pub(super) fn free_after_grace_period(&self, pointer: Pointer, offset: usize) {
        if let Some(deferred) = self
            .find_to_free(pointer)
            .and_then(|found| self.defer(&found))
        {
            schedule_after_grace_period(deferred, offset, self.name());
        }
    }

    /// The second half of a deferred free.
    pub(super) fn finish_free(&self, inside: Pointer) {
        let Ok(found) = self.geometry.find(inside) else {
            return;
        };
        match self.end_life(&found, None, || {
            found.take_deferred().ok_or(Misuse::DoubleFree)
        }) {
            Ok(slot) => self.put(slot, found.pool),
            Err(misuse) => self.report_misuse(misuse, &found),
        }
    }

    #[inline]
    fn find_to_free(&self, pointer: Pointer) -> Option<Found<'_>> {
        if pointer.address() == 0 {
            return None;
        }
        if trace::enabled() {
            trace::free(self.name().as_c_str(), pointer.address());
        }
        self.geometry
            .find(pointer)
            .map_err(|stranger| self.report_stranger(stranger))
            .ok()
    }

    #[inline]
    fn take_back(&self, found: &Found<'_>) -> Option<Slot> {
        let track = self.debugger.as_ref().and_then(|debugger| debugger.track());
        self.end_life(found, track, || found.take())
            .map_err(|it| self.report_misuse(it, found))
            .ok()
    }

    #[inline]
    fn end_life(
        &self,
        found: &Found<'_>,
        track: Option<Track>,
        take: impl FnOnce() -> Result<Slot, Misuse>,
    ) -> Result<Slot, Misuse> {
        let slot = match &self.debugger {
            Some(debugger) => debugger.take_back(found.slot, track, &self.reporter, take)?,
            None => take()?,
        };
        if self.zeroing.on_free() {
            found.slot.at(0, self.geometry.layout.size).fill(0);
        }
        self.checkers.freed(found.slot);
        Ok(slot)
    }

    fn defer<'a>(&self, found: &Found<'a>) -> Option<Deferred<'a>> {
        let deferred = found
            .defer()
            .map_err(|misuse| self.report_misuse(misuse, found))
            .ok()?;
        self.count(Counter::FreeDeferred, 1);
        if context::may_lock() {
            self.debugger
                .as_ref()
                .inspect(|debugger| debugger.note_free(found.slot));
            self.checkers.deferred(found.slot);
        }
        Some(deferred)
    }

    #[cold]
    pub(super) fn report_misuse(&self, misuse: Misuse, found: &Found<'_>) {
        self.reporter
            .misuse(misuse, found.slot.address(), found.offset, Some(found.slot));
    }

    /// Reports a pointer that lies in none of this cache's slabs.
    #[cold]
    fn report_stranger(&self, pointer: Pointer) {
        let address = pointer.address();
        let id = Tagged::around(address).map(|tagged| tagged.owner.id);
        let wrong_cache = |what| {
            self.reporter
                .elsewhere(Fault::WrongCacheFree, what, address)
        };
        if id.is_some() && !context::may_lock() {
            return wrong_cache(format_args!("free of an object of another cache"));
        }
        let Some(other) = id.and_then(Visit::<Self>::to) else {
            return match Large::find(pointer) {
                Ok(_) => wrong_cache(format_args!("free of an object of cache malloc")),
                Err(_) => self.reporter.elsewhere(
                    Fault::ForeignFree,
                    format_args!("free of a foreign pointer"),
                    address,
                ),
            };
        };
        if let Ok(found) = other.geometry.find(pointer) {
            let name = other.name().as_str();
            self.reporter.in_slot(
                Fault::WrongCacheFree,
                format_args!("free of an object of cache {name}"),
                found.slot,
                found.offset,
            );
        }
    }
}

pub(super) fn schedule_after_grace_period(deferred: Deferred<'_>, offset: usize, name: &Name) {
    if !deferred.after_grace_period::<Finisher>(offset) {
        pr_err!(
            "{}: no room for an rcu_head at offset {offset}; the object leaks\n",
            name.as_str()
        );
    }
}
