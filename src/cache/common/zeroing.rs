// SPDX-License-Identifier: GPL-2.0

//! When objects are zeroed. Any context.

use crate::{
    policy::{flags::Flags, layout::SlotLayout},
    sys::gfp::{self, Gfp},
};

/// When a cache zeroes its objects. The exceptions are SLUB's.
#[repr(C)]
pub(crate) struct Zeroing {
    honoured: Gfp,
    forced: Gfp,
    on_free: bool,
}

impl Zeroing {
    /// Reads `init_on_alloc` and `init_on_free`, which are fixed at boot.
    pub(crate) fn new(layout: &SlotLayout) -> Self {
        let unasked = !layout.keeps_contents() && !layout.flags.any(Flags::POISON);
        Self {
            honoured: Gfp::ZERO.when(!layout.constructed),
            forced: Gfp::ZERO.when(unasked && gfp::init_on_alloc()),
            on_free: unasked && gfp::init_on_free(),
        }
    }

    /// Whether an allocation with these flags gets a zeroed object.
    #[inline(always)]
    pub(crate) fn on_alloc(&self, gfp: Gfp) -> bool {
        (gfp & self.honoured) | self.forced != Gfp::NONE
    }

    /// Whether each free zeroes its object.
    pub(crate) fn on_free(&self) -> bool {
        self.on_free
    }
}
