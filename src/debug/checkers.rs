// SPDX-License-Identifier: GPL-2.0

//! What KASAN and kmemleak are told about an object's life. Needs `may_lock`.

use crate::{
    policy::{flags::Flags, layout::SlotLayout},
    slab::SlotView,
    sys::{
        checkers::{self, Forbidden, KASAN, KMEMLEAK},
        gfp::Gfp,
    },
};

/// How one cache's objects are shown to the kernel's memory checkers.
#[derive(Clone, Copy)]
pub(crate) struct Checkers {
    /// Free objects may be read: under RCU, or by an owner that is asked to move one.
    readable_when_free: bool,
    /// Free objects may hold the only pointers to other memory.
    scanned_when_free: bool,
    may_leak: bool,
}

impl Checkers {
    /// Whether this kernel has a checker, so that no call may take the fast path.
    pub(crate) const PRESENT: bool = KASAN || KMEMLEAK;

    /// For a cache with this layout, whose client may be asked to move objects or not.
    pub(crate) fn new(layout: &SlotLayout, movable: bool) -> Self {
        Self {
            readable_when_free: movable || layout.flags.any(Flags::TYPESAFE_BY_RCU),
            scanned_when_free: layout.constructed,
            may_leak: !layout.flags.any(Flags::NOLEAKTRACE),
        }
    }

    /// For each slot of a new slab, after its constructor.
    pub(crate) fn made(self, slot: SlotView<'_>, gfp: Gfp) {
        checkers::forbid(slot.whole(), Forbidden::OutOfBounds);
        if self.readable_when_free {
            checkers::allow_only(slot.words(), slot.layout.size);
        }
        if self.scanned_when_free {
            checkers::register(slot.words(), false, gfp);
        }
    }

    /// For each slot that was `made`, before its destructor.
    pub(crate) fn unmade(self, slot: SlotView<'_>) {
        checkers::allow_only(slot.words(), slot.layout.size);
        if self.scanned_when_free {
            checkers::unregister(slot.address());
        }
    }

    /// A client has been given the first `requested` bytes of the object.
    #[inline]
    pub(crate) fn allocated(self, slot: SlotView<'_>, requested: usize, gfp: Gfp) {
        self.resized(slot, requested);
        if self.scanned_when_free {
            checkers::unregister(slot.address());
        }
        checkers::register(slot.words(), self.may_leak, gfp);
    }

    /// The client now has the first `requested` bytes of the object.
    #[inline]
    pub(crate) fn resized(self, slot: SlotView<'_>, requested: usize) {
        checkers::allow_only(slot.words(), requested);
    }

    /// Nothing need point to an object whose free is deferred.
    pub(crate) fn deferred(self, slot: SlotView<'_>) {
        checkers::excuse(slot.address());
    }

    /// The client has given the object back.
    #[inline]
    pub(crate) fn freed(self, slot: SlotView<'_>) {
        if !self.readable_when_free {
            checkers::forbid(slot.words(), Forbidden::Freed);
        }
        if self.scanned_when_free {
            checkers::excuse(slot.address());
        } else {
            checkers::unregister(slot.address());
        }
    }
}
