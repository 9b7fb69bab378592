// SPDX-License-Identifier: GPL-2.0

//! GFP flags. The kernel crate's type hides its bits and has too few of them.

use super::{c, context};
use core::ops::{BitAnd, BitOr};
use kernel::alloc::{flags, Flags};

/// How an allocation for our own records may get its memory.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Patience {
    /// It takes what is free, and may wake a worker.
    None,
    /// It may do all that `GFP_KERNEL` allows.
    Sleeps,
}

impl Patience {
    /// Returns the flags for the kernel crate's allocators.
    pub(crate) fn flags(self) -> Flags {
        match self {
            Self::None => flags::GFP_NOWAIT | flags::__GFP_NOWARN,
            Self::Sleeps => flags::GFP_KERNEL,
        }
    }
}

/// A `gfp_t`.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(transparent)]
pub(crate) struct Gfp(pub(super) u32);

impl Gfp {
    pub(crate) const NONE: Self = Self(0);
    pub(crate) const ACCOUNT: Self = Self(c::SHIM_GFP_ACCOUNT);
    pub(crate) const DMA: Self = Self(c::SHIM_GFP_DMA);
    pub(crate) const DMA32: Self = Self(c::SHIM_GFP_DMA32);
    pub(crate) const HARDWALL: Self = Self(c::SHIM_GFP_HARDWALL);
    pub(crate) const KERNEL: Self = Self(c::SHIM_GFP_KERNEL);
    pub(crate) const MOVABLE: Self = Self(c::SHIM_GFP_MOVABLE);
    pub(crate) const NOFAIL: Self = Self(c::SHIM_GFP_NOFAIL);
    pub(crate) const NOMEMALLOC: Self = Self(c::SHIM_GFP_NOMEMALLOC);
    pub(crate) const NOWARN: Self = Self(c::SHIM_GFP_NOWARN);
    pub(crate) const RECLAIMABLE: Self = Self(c::SHIM_GFP_RECLAIMABLE);
    pub(crate) const RETRY_MAYFAIL: Self = Self(c::SHIM_GFP_RETRY_MAYFAIL);
    pub(crate) const THISNODE: Self = Self(c::SHIM_GFP_THISNODE);
    pub(crate) const WAKES_KSWAPD: Self = Self(c::SHIM_GFP_KSWAPD_RECLAIM);
    pub(crate) const ZERO: Self = Self(c::SHIM_GFP_ZERO);

    /// Takes the flags from the register in which a function gets them.
    pub(crate) fn from_argument(register: usize) -> Self {
        Self(register as u32)
    }

    /// Returns whether one of these flags is set.
    #[inline(always)]
    pub(crate) fn any(self, of: Self) -> bool {
        self.0 & of.0 != 0
    }

    /// Returns the value as C has it.
    pub(crate) fn bits(self) -> u32 {
        self.0
    }

    /// These flags, less `other`.
    pub(crate) fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    /// Returns these flags if `condition` holds, and none otherwise.
    pub(crate) fn when(self, condition: bool) -> Self {
        if condition {
            self
        } else {
            Self::NONE
        }
    }

    /// Returns whether the caller allows direct reclaim.
    pub(crate) fn may_sleep(self) -> bool {
        self.0 & c::SHIM_GFP_DIRECT_RECLAIM != 0
    }

    /// These flags, changed so that the caller does not sleep. With `NOFAIL` that cannot be done.
    pub(crate) fn never_sleeping(self) -> Self {
        self.without(Self(c::SHIM_GFP_DIRECT_RECLAIM).when(!self.any(Self::NOFAIL)))
    }

    /// Returns how we may allocate for our own records, within a client's call that has these flags.
    /// We may not at all if the caller can take no lock, or can wake no task.
    pub(crate) fn patience(self) -> Option<Patience> {
        // SAFETY: The shim only reads the current context.
        if unsafe { c::shim_allows_gfp_kernel(self.0) } {
            return Some(Patience::Sleeps);
        }
        (self.any(Self::WAKES_KSWAPD) && context::may_lock()).then_some(Patience::None)
    }

    /// Returns whether the page allocator would ignore its watermarks for this caller.
    pub(crate) fn may_use_emergency_pages(self) -> bool {
        // SAFETY: The shim only reads the current task's flags.
        let reclaiming = unsafe { c::shim_task_is_reclaiming() };
        !self.any(Self::NOMEMALLOC) && (self.0 & c::SHIM_GFP_MEMALLOC != 0 || reclaiming)
    }

    /// Returns only the flags that say how hard to try, and not those that say what to allocate.
    pub(crate) fn effort(self) -> Self {
        Self(self.0 & c::SHIM_GFP_EFFORT)
    }

    /// Returns the flags for a first try, which takes only pages that are free. It neither
    /// reclaims, nor uses emergency pages, nor warns.
    pub(crate) fn effortless(self) -> Self {
        let insistent = c::SHIM_GFP_DIRECT_RECLAIM
            | c::SHIM_GFP_NOFAIL
            | c::SHIM_GFP_RETRY_MAYFAIL
            | c::SHIM_GFP_MEMALLOC;
        self.without(Self(insistent)) | Self::NOWARN | Self::NOMEMALLOC
    }

    /// Like [`Self::effortless`], but does not wake kswapd either. It is for pages that the caller
    /// can do without.
    pub(crate) fn optional(self) -> Self {
        self.effortless().without(Self(c::SHIM_GFP_KSWAPD_RECLAIM))
    }

    /// Returns the flags with which to try contiguous pages, when `vmalloc` can serve the request
    /// otherwise.
    pub(crate) fn before_vmalloc(self) -> Self {
        let reclaim = Self(c::SHIM_GFP_DIRECT_RECLAIM).when(!self.any(Self::RETRY_MAYFAIL));
        self.without(reclaim | Self::NOFAIL) | Self::NOWARN
    }

    /// Lets a debugging kernel check the context, even if this allocation will not reclaim.
    #[inline(always)]
    pub(crate) fn check_context(self) {
        if cfg!(any(CONFIG_DEBUG_ATOMIC_SLEEP, CONFIG_LOCKDEP)) && self.may_sleep() {
            // SAFETY: The shim accepts any flags.
            unsafe { c::shim_might_alloc(self.0) }
        }
    }
}

impl BitOr for Gfp {
    type Output = Self;

    #[inline(always)]
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitAnd for Gfp {
    type Output = Self;

    #[inline(always)]
    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

/// Returns whether the kernel was told to zero memory when it is allocated.
pub(crate) fn init_on_alloc() -> bool {
    // SAFETY: The shim only tests a static key.
    unsafe { c::shim_init_on_alloc() }
}

/// Returns whether the kernel was told to zero memory when it is freed.
pub(crate) fn init_on_free() -> bool {
    // SAFETY: The shim only tests a static key.
    unsafe { c::shim_init_on_free() }
}
