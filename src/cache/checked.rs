// SPDX-License-Identifier: GPL-2.0

//! The part of a cache's slow paths that only debugging options reach: injected failures, the check
//! of the context, guard pages, and objects that are freed with a timer pending. Needs `may_lock`.

use super::Cache;
use crate::{
    debug::{self, kept, Fault, Subject},
    lone::{Lone, Request},
    policy::{classes::natural_alignment, flags::Flags},
    slab::{Found, Object, Pointer, State},
    sys::{gfp::Gfp, page},
};

/// What the checks make of an allocation.
pub(super) enum Checked {
    /// It has been served, or is to fail.
    Done(Option<Object>),
    /// A slab is to serve it, with these flags.
    FromSlab(Gfp),
}

impl Cache {
    /// Whether [`Self::check_allocation`] has anything to do. Any context.
    #[inline(always)]
    pub(super) fn is_checked(&self) -> bool {
        self.debugger().is_some() || self.common().lone.is_some()
    }

    /// `requested` is the size that a user of a size class asked for, or 0 for the whole object.
    #[cold]
    pub(super) fn check_allocation(&self, gfp: Gfp, requested: usize) -> Checked {
        let gfp = debug::check_context(self.flags(), gfp, self.reporter());
        let is_injected =
            !gfp.any(Gfp::NOFAIL) && self.debugger().is_some_and(|it| it.should_fail());
        if is_injected || self.callbacks().is_closed() {
            return Checked::Done(None);
        }
        match self.guarded_object(gfp, requested) {
            Some(object) => Checked::Done(object.into_object()),
            None => Checked::FromSlab(gfp),
        }
    }

    fn guarded_object(&self, gfp: Gfp, requested: usize) -> Option<Lone> {
        let (common, layout) = (self.common(), &self.geometry().layout);
        let (size, align) = match requested {
            0 => (layout.size, layout.align),
            size => (size, natural_alignment(size).max(page::kmalloc_align())),
        };
        let object = common.lone.as_ref()?.guarded(Request {
            size,
            align: align.min(layout.align),
            usual_align: layout.align,
            gfp,
            zero: common.zeroing.on_alloc(gfp),
            suits_pool: self.suits_pool(gfp),
        })?;
        if self.callbacks().construct(object.contents(), gfp) {
            return Some(object);
        }
        object.free();
        None
    }

    /// Whether an object may lie outside the cache's slabs, and end at its free.
    fn suits_pool(&self, gfp: Gfp) -> bool {
        let needs_slab =
            Flags::TYPESAFE_BY_RCU | Flags::CACHE_DMA | Flags::CACHE_DMA32 | Flags::ACCOUNT;
        let callbacks = self.callbacks();
        !(self.flags().any(needs_slab)
            || gfp.any(Gfp::ACCOUNT)
            || callbacks.has_dtor()
            || callbacks.can_move()
            || self.tunables().limit.get() != 0)
    }

    /// The guarded object that `pointer` lies in, if it is one of this cache. Any context.
    pub(super) fn find_guarded(&self, pointer: Pointer) -> Result<Lone, Pointer> {
        match Lone::find(pointer)? {
            object if object.cache_id() == Some(self.geometry().id) => Ok(object),
            other => Err(other.into_pointer()),
        }
    }

    /// Reports the free of a guarded object or a checked block that is not this cache's. Any context.
    pub(super) fn report_lone(&self, object: &Lone) {
        match object.name() {
            Some(name) => object.report(
                Some(self.reporter()),
                Fault::WrongCacheFree,
                format_args!("free of an object of cache {}", name.as_str()),
            ),
            None => object.report_misuse(),
        }
    }

    /// With the option L, keeps an object that is being freed while a timer or the like is pending
    /// in it. Says whether it has.
    #[inline]
    pub(super) fn keeps_pending(&self, found: &Found<'_>, is_deferred: bool) -> bool {
        self.flags().any(Flags::PENDING_CHECKS) && self.keep_if_pending(found, is_deferred)
    }

    #[cold]
    fn keep_if_pending(&self, found: &Found<'_>, is_deferred: bool) -> bool {
        let slot = found.slot;
        let is_due = match is_deferred {
            true => slot.is(State::Deferred),
            false => found.check().is_ok(),
        };
        let Some(debugger) = self.debugger().filter(|_| is_due) else {
            return false;
        };
        let (object, note) = (
            slot.at(0, debugger.requested(slot)),
            debugger.rcu_note(slot),
        );
        let subject = || {
            let subject = Subject::in_slot(slot, 0);
            // Until this free is recorded, the stamp is that of the slot's previous object.
            let freed = subject.freed.filter(|_| is_deferred);
            Subject { freed, ..subject }
        };
        if !kept::report_pending(object, note, self.reporter(), subject) {
            return false;
        }
        let deferred = match is_deferred {
            true => found.still_deferred(),
            false => self.common().defer(found),
        };
        if let Some(deferred) = deferred {
            kept::keep(deferred, note, Some(self.geometry().id));
        }
        true
    }

    /// Finishes the frees of the objects that the option L has kept. May sleep.
    pub(super) fn release_kept(&self) {
        let id = Some(self.geometry().id);
        kept::release(|its_id| its_id == id, |pointer| self.finish_free(pointer));
    }
}
