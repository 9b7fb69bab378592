// SPDX-License-Identifier: GPL-2.0

//! Checks and applies the settings that an operator or a client may change. May sleep.

use super::{
    common::{Tunable, MAX_CPU_PARTIAL},
    cpu::Cpus,
    Cache,
};
use crate::policy::{flags::Flags, magazine::MAX_CAPACITY};
use kernel::prelude::*;

impl Cache {
    /// Sets the most objects that a magazine may hold.
    pub(crate) fn set_magazine_limit(&self, objects: usize) -> Result {
        if objects > 0 && self.flags().any(Flags::QUARANTINE) {
            return Err(EINVAL);
        }
        self.set_cpu_tunable(&self.tunables().magazine_limit, objects, MAX_CAPACITY)
    }

    /// Sets the most partial slabs that a CPU gathers from its frees.
    pub(crate) fn set_cpu_partial(&self, slabs: usize) -> Result {
        if slabs > 0 && self.debugger().is_some() {
            return Err(EINVAL);
        }
        self.set_cpu_tunable(&self.tunables().cpu_partial, slabs, MAX_CPU_PARTIAL)
    }

    /// Stores a setting of the CPU caches, and flushes them so that it takes effect.
    fn set_cpu_tunable(&self, tunable: &Tunable, value: usize, most: usize) -> Result {
        if value > most {
            return Err(EINVAL);
        }
        tunable.set(value);
        // An isolated CPU is not interrupted. It sees the new value at its next miss.
        self.reaper().flush(Cpus::Housekeeping);
        Ok(())
    }

    /// Sets how many empty slabs each node keeps until memory runs short.
    pub(crate) fn set_min_partial(&self, slabs: usize) -> Result {
        self.tunables().min_partial.set(slabs);
        Ok(())
    }

    /// Sets how often another node's free slot is preferred to a new slab.
    pub(crate) fn set_remote_node_defrag_ratio(&self, percent: usize) -> Result {
        if percent > 100 {
            return Err(ERANGE);
        }
        self.tunables().remote_node_defrag_ratio.set(percent);
        Ok(())
    }

    /// Sets how many freed objects a debugged cache keeps from being reused.
    pub(crate) fn set_quarantine(&self, objects: usize) -> Result {
        self.debugger()
            .ok_or(EINVAL)?
            .set_quarantine_limit(objects)?;
        self.reaper().empty_quarantine(objects);
        Ok(())
    }

    /// Sets the reserve, in objects. Keeps the old one if the new one cannot be filled.
    pub(crate) fn set_reserve(&self, objects: usize) -> Result {
        self.reserve.resize(&self.tiers, objects)
    }

    /// Sets the limit, or none for 0. A cache that is over it keeps its objects, and cannot grow.
    pub(crate) fn set_limit(&self, bytes: usize) -> Result {
        self.reserve.set_limit(&self.tiers, bytes)?;
        if bytes != 0 && self.bytes() > bytes {
            self.reap(Cpus::Housekeeping);
            self.tiers.source.wait_for_release();
        }
        Ok(())
    }
}
