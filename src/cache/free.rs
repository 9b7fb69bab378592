// SPDX-License-Identifier: GPL-2.0

//! The slow path of freeing: the full checks, and frees that are finished later.

use super::{background, common::is_watched, Cache};
use crate::{
    debug::Fault,
    lone::Lone,
    slab::{Deferred, Found, Large, Pointer, Tagged},
    sys::{context, table::Reference},
};
use kernel::sync::rcu;

/// What a pointer to one of a cache's objects lies in.
enum Own<'a> {
    Slot(Found<'a>),
    Guarded(Lone),
}

/// Frees a lone object at once where that is possible, and otherwise has a worker do it. Any context.
#[cold]
pub(crate) fn free_lone(object: Lone) {
    if context::may_lock() {
        object.free();
    } else if let Some(deferred) = object.begin_free() {
        background::free_later(deferred);
    }
}

impl Cache {
    /// All of [`Self::free`], for a call that the fast path declined. Any context.
    #[cold]
    #[inline(never)]
    pub(crate) fn free_slow(&self, mut pointer: Pointer) {
        if !is_watched() {
            match self.tiers.cpus.push_remote(self.common(), pointer) {
                Ok(()) => return,
                Err(declined) => pointer = declined,
            }
        }
        let _stay = self.outlive_last_object();
        let found = match self.find_or_report(pointer) {
            Some(Own::Slot(found)) => found,
            Some(Own::Guarded(object)) => return free_lone(object),
            None => return,
        };
        if !context::may_lock() {
            if let Some(deferred) = self.common().defer(&found) {
                background::free_later(deferred);
            }
        } else if !self.keeps_pending(&found, false) {
            if let Some(slot) = self.common().take_back(&found) {
                self.tiers.put(slot, found.node_cache);
            }
        }
    }

    /// Frees past the CPU caches, so that the slab can become empty now. Needs `may_lock`.
    pub(super) fn free_to_slab(&self, pointer: Pointer) {
        // A cache whose objects can move has no guarded one.
        if let Some(Own::Slot(found)) = self.find_or_report(pointer) {
            if let Some(slot) = self.common().take_back(&found) {
                self.tiers.put_in_slab(slot);
            }
        }
    }

    /// The first half of a deferred free. Reports what is no live object. Any context.
    pub(crate) fn begin_free(&self, pointer: Pointer) -> Option<Deferred<'_>> {
        let _stay = self.outlive_last_object();
        match self.find_or_report(pointer)? {
            Own::Slot(found) => self.common().defer(&found),
            Own::Guarded(object) => object.begin_free(),
        }
    }

    /// The second half of a deferred free, given an address in the object. Needs `may_lock`.
    pub(crate) fn finish_free(&self, inside: Pointer) {
        let found = match self.geometry().find(inside) {
            Ok(found) => found,
            Err(inside) => return drop(self.find_guarded(inside).map(Lone::finish_free)),
        };
        if self.keeps_pending(&found, true) {
            return;
        }
        if let Some(slot) = self.common().take_back_deferred(&found) {
            self.tiers.put(slot, found.node_cache);
        }
    }

    /// The heap of an unloaded module ends a grace period after its last free is counted.
    #[inline]
    fn outlive_last_object(&self) -> Option<rcu::Guard> {
        self.common().tracker.is_some().then(rcu::read_lock)
    }

    #[inline]
    fn find_or_report(&self, pointer: Pointer) -> Option<Own<'_>> {
        if pointer.address() == 0 {
            return None;
        }
        match self.common().find_to_free(pointer) {
            Ok(found) => Some(Own::Slot(found)),
            Err(other) => {
                let guarded = self.find_guarded(other).map(Own::Guarded);
                guarded.map_err(|foreign| self.report_foreign(foreign)).ok()
            }
        }
    }

    /// Reports a pointer that lies in none of this cache's slabs, and says whose it is if it can.
    #[cold]
    fn report_foreign(&self, pointer: Pointer) {
        let pointer = match Lone::find(pointer) {
            Ok(object) => return self.report_lone(&object),
            Err(pointer) => pointer,
        };
        let (reporter, address) = (self.reporter(), pointer.address());
        let id = Tagged::around(address).map(|tagged| tagged.origin.id);
        if id.is_some() && !context::may_lock() {
            let what = format_args!("free of an object of another cache");
            reporter.elsewhere(Fault::WrongCacheFree, what, address);
        } else if let Some(other) = id.and_then(Reference::<Self>::to) {
            if let Ok(found) = other.geometry().find(pointer) {
                reporter.in_slot(
                    Fault::WrongCacheFree,
                    format_args!("free of an object of cache {}", other.name().as_str()),
                    found.slot,
                    found.offset,
                );
            }
        } else if Large::find(pointer).is_ok() {
            let what = format_args!("free of an object of cache malloc");
            reporter.elsewhere(Fault::WrongCacheFree, what, address);
        } else {
            let what = format_args!("free of a foreign pointer");
            reporter.elsewhere(Fault::ForeignFree, what, address);
        }
    }
}
