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
    /// Whether a free object may be read, as it may under RCU or by a client that is asked to move
    /// it.
    readable_when_free: bool,
    /// Whether kmemleak must scan free objects. A constructed one may hold the only pointer to
    /// other memory.
    scanned_when_free: bool,
    /// Whether kmemleak is to report a live object that nothing points to.
    may_leak: bool,
}

impl Checkers {
    /// Whether this kernel has a checker, so that no call may take the fast path.
    pub(crate) const PRESENT: bool = KASAN || KMEMLEAK;

    /// Decides this for a cache with this layout. It is `movable` if it has a `move` callback.
    pub(crate) fn new(layout: &SlotLayout, movable: bool) -> Self {
        Self {
            readable_when_free: movable || layout.flags.any(Flags::TYPESAFE_BY_RCU),
            scanned_when_free: layout.constructed,
            may_leak: !layout.flags.any(Flags::NOLEAKTRACE),
        }
    }

    /// Tells the checkers of a slot of a new slab. Call this after its constructor.
    pub(crate) fn made(self, slot: SlotView<'_>, gfp: Gfp) {
        checkers::forbid(slot.whole(), Forbidden::OutOfBounds);
        if self.readable_when_free {
            checkers::allow_only(slot.words(), slot.layout.size);
        }
        if self.scanned_when_free {
            checkers::register(slot.words(), false, gfp);
        }
    }

    /// Undoes [`Self::made`] for a slot whose slab is being released. Call this before its
    /// destructor.
    pub(crate) fn unmade(self, slot: SlotView<'_>) {
        checkers::allow_only(slot.words(), slot.layout.size);
        if self.scanned_when_free {
            checkers::unregister(slot.address());
        }
    }

    /// Tells the checkers that a client has been given the first `requested` bytes of the object.
    #[inline]
    pub(crate) fn allocated(self, slot: SlotView<'_>, requested: usize, gfp: Gfp) {
        self.resized(slot, requested);
        if self.scanned_when_free {
            checkers::unregister(slot.address());
        }
        checkers::register(slot.words(), self.may_leak, gfp);
    }

    /// Tells KASAN that the client may now use the first `requested` bytes of the object, and no
    /// more.
    #[inline]
    pub(crate) fn resized(self, slot: SlotView<'_>, requested: usize) {
        checkers::allow_only(slot.words(), requested);
    }

    /// Tells kmemleak not to report an object whose free is deferred, since nothing need point to
    /// it any more.
    pub(crate) fn deferred(self, slot: SlotView<'_>) {
        checkers::excuse(slot.address());
    }

    /// Tells the checkers that the client has freed the object.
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
