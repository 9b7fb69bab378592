// SPDX-License-Identifier: GPL-2.0

//! What an operator may change, for one cache or for all.

use super::Cache;
use crate::{
    policy::magazine::{Bounds, MAX_CAPACITY},
    slab::Geometry,
    sys::page::MACHINE,
};
use core::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use kernel::prelude::*;

/// The bytes of objects by which one CPU's magazines together may outgrow their initial sizes.
pub(crate) static MAGAZINE_BUDGET: AtomicUsize = AtomicUsize::new(4 << 20);

/// Whether new caches colour their slabs.
pub(crate) static COLOUR: AtomicBool = AtomicBool::new(true);

/// The longest that a CPU's list of partial slabs may be made.
pub(crate) const MAX_CPU_PARTIAL: usize = 32;

/// A number that is read without a lock.
pub(crate) struct Tunable(AtomicUsize);

impl Tunable {
    fn new(value: usize) -> Self {
        Self(AtomicUsize::new(value))
    }

    #[inline]
    pub(crate) fn get(&self) -> usize {
        self.0.load(Relaxed)
    }

    pub(super) fn set(&self, value: usize) {
        self.0.store(value, Relaxed);
    }
}

/// The settings of one cache, named as in sysfs.
pub(crate) struct Tunables {
    pub(crate) magazine_limit: Tunable,
    pub(crate) cpu_partial: Tunable,
    pub(crate) min_partial: Tunable,
    pub(crate) remote_node_defrag_ratio: Tunable,
    /// In bytes; 0 for none.
    pub(crate) limit: Tunable,
    /// In objects.
    pub(crate) reserve: Tunable,
    pub(super) default_bounds: Bounds,
    pub(super) colour: bool,
}

impl Tunables {
    pub(super) fn new(geometry: &Geometry, debugged: bool, limit: usize) -> Self {
        // A debugged cache must see every call, and find every slab.
        let bounds = if debugged {
            Bounds::NONE
        } else {
            Bounds::for_stride(geometry.layout.stride)
        };
        let slabs = ((128 << 10) / MACHINE.page_size) >> geometry.preferred.order;
        Self {
            magazine_limit: Tunable::new(bounds.limit),
            cpu_partial: Tunable::new(if bounds.limit == 0 {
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

/// All of these may sleep.
impl Cache {
    #[inline]
    pub(crate) fn magazine_bounds(&self) -> Bounds {
        self.tunables
            .default_bounds
            .limited_to(self.tunables.magazine_limit.get())
    }

    pub(crate) fn colours(&self) -> usize {
        if self.tunables.colour {
            self.geometry.preferred.colours
        } else {
            1
        }
    }

    pub(crate) fn set_magazine_limit(&self, objects: usize) -> Result {
        self.set_cpu_tunable(&self.tunables.magazine_limit, objects, MAX_CAPACITY)
    }

    pub(crate) fn set_cpu_partial(&self, slabs: usize) -> Result {
        self.set_cpu_tunable(&self.tunables.cpu_partial, slabs, MAX_CPU_PARTIAL)
    }

    fn set_cpu_tunable(&self, tunable: &Tunable, value: usize, most: usize) -> Result {
        if value > most || (value > 0 && self.debugger.is_some()) {
            return Err(EINVAL);
        }
        tunable.set(value);
        self.trimmer().flush();
        Ok(())
    }

    pub(crate) fn set_min_partial(&self, slabs: usize) -> Result {
        self.tunables.min_partial.set(slabs);
        Ok(())
    }

    pub(crate) fn set_remote_node_defrag_ratio(&self, percent: usize) -> Result {
        (percent <= 100)
            .then(|| self.tunables.remote_node_defrag_ratio.set(percent))
            .ok_or(ERANGE)
    }

    pub(crate) fn set_quarantine(&self, objects: usize) -> Result {
        self.debugger
            .as_ref()
            .ok_or(EINVAL)?
            .set_quarantine_limit(objects)?;
        self.trimmer().empty_quarantine(objects);
        Ok(())
    }
}
