// SPDX-License-Identifier: GPL-2.0

//! Giving memory back without being asked by a client: under pressure, and as time passes.

mod defrag;
mod oom;
mod shrinkers;
mod tick;
pub(super) mod workers;

pub(crate) use oom::LastResort;
pub(crate) use shrinkers::Mild;
pub(crate) use tick::Upkeep;

use super::Cache;
use crate::sys::{
    hotplug::{CpuWatch, CpuWatcher},
    percpu::Cpu,
    shrinker::Shrinker,
    table::Reference,
};
use kernel::prelude::*;

/// The two shrinkers, and the callback for dead CPUs. Dropping this unregisters them.
pub(crate) struct Reclaimers {
    _mild: Shrinker,
    _hard: Shrinker,
    _cpus: CpuWatch,
}

impl Reclaimers {
    /// Registers them with the kernel. May sleep.
    pub(crate) fn register() -> Result<Self> {
        Ok(Self {
            _mild: Shrinker::new::<Mild>()?,
            _hard: Shrinker::new::<shrinkers::Hard>()?,
            _cpus: CpuWatch::new::<Self>()?,
        })
    }
}

impl CpuWatcher for Reclaimers {
    fn cpu_is_dead(cpu: Cpu) {
        for cache in Reference::<Cache>::all() {
            cache.reaper().flush_cpu(cpu);
        }
    }
}
