// SPDX-License-Identifier: GPL-2.0

//! The numbers that an operator may change, for one cache or for all. Any context.

use crate::{
    policy::{flags::Flags, magazine::Bounds},
    slab::Geometry,
    sys::page::MACHINE,
};
use core::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

/// How far the magazines of one CPU, over all caches, may grow beyond their initial sizes. It is
/// counted in bytes of the objects that they can hold.
pub(crate) static MAGAZINE_BUDGET: AtomicUsize = AtomicUsize::new(4 << 20);

/// Whether new caches colour their slabs.
pub(crate) static COLOUR: AtomicBool = AtomicBool::new(true);

/// The highest value of the `cpu_partial` setting.
pub(crate) const MAX_CPU_PARTIAL: usize = 32;

/// A number that is read without a lock.
pub(crate) struct Tunable(AtomicUsize);

impl Tunable {
    fn new(value: usize) -> Self {
        Self(AtomicUsize::new(value))
    }

    /// Returns the present value.
    #[inline]
    pub(crate) fn get(&self) -> usize {
        self.0.load(Relaxed)
    }

    /// Stores the value and does no more. The setters of `Cache` check it first, and act on it.
    pub(in crate::cache) fn set(&self, value: usize) {
        self.0.store(value, Relaxed);
    }
}

/// The settings of one cache, named as in sysfs.
pub(crate) struct Tunables {
    pub(crate) magazine_limit: Tunable,
    pub(crate) cpu_partial: Tunable,
    pub(crate) min_partial: Tunable,
    pub(crate) remote_node_defrag_ratio: Tunable,
    /// The most memory that the slabs may take, in bytes, or 0 for no limit.
    pub(crate) limit: Tunable,
    /// The size of the reserve, in objects.
    pub(crate) reserve: Tunable,
    /// The sizes of a magazine before `magazine_limit` is applied.
    pub(in crate::cache) default_bounds: Bounds,
    pub(super) colour: bool,
}

impl Tunables {
    /// Makes the default settings for a cache. `limit` is in bytes.
    pub(super) fn new(geometry: &Geometry, debugged: bool, limit: usize) -> Self {
        let mut bounds = Bounds::for_stride(geometry.layout.stride);
        let accounted = geometry.layout.flags.any(Flags::ACCOUNT);
        if geometry.layout.flags.any(Flags::QUARANTINE) {
            // A magazine would reuse at once what the quarantine is to hold back.
            bounds = Bounds::NONE;
        } else if accounted || debugged {
            // What a CPU holds stays charged to a cgroup, which cannot reclaim it. A debugged
            // cache's magazine never grows.
            bounds.limit = bounds.initial;
        }
        let slabs = ((128 << 10) / MACHINE.page_size) >> geometry.preferred.order;
        Self {
            magazine_limit: Tunable::new(bounds.limit),
            cpu_partial: Tunable::new(if bounds.limit == 0 || accounted || debugged {
                0
            } else {
                slabs.clamp(1, 8)
            }),
            min_partial: Tunable::new(0),
            remote_node_defrag_ratio: Tunable::new(0),
            limit: Tunable::new(limit),
            reserve: Tunable::new(0),
            default_bounds: bounds,
            colour: COLOUR.load(Relaxed),
        }
    }
}
