// SPDX-License-Identifier: GPL-2.0

//! Notice of CPUs that have gone offline.

use super::{c, percpu::Cpu};
use kernel::prelude::*;

/// Is told when a CPU has gone offline.
pub(crate) trait CpuWatcher {
    /// Runs on another CPU, with the hotplug lock held. May sleep.
    fn cpu_is_dead(cpu: Cpu);
}

/// A registered [`CpuWatcher`]. Making and dropping one take the hotplug lock.
pub(crate) struct CpuWatch(c_int);

impl CpuWatch {
    /// Registers `W` for CPUs that go offline. May sleep.
    pub(crate) fn new<W: CpuWatcher>() -> Result<Self> {
        extern "C" fn dead<W: CpuWatcher>(cpu: c_uint) -> c_int {
            if let Some(cpu) = Cpu::at_least(cpu) {
                W::cpu_is_dead(cpu);
            }
            0
        }
        // SAFETY: The callback is code of this module, and `drop` unregisters it before unload.
        let state = unsafe { c::shim_cpu_dead_register(Some(dead::<W>)) };
        kernel::error::to_result(state).map(|()| Self(state))
    }
}

impl Drop for CpuWatch {
    fn drop(&mut self) {
        // SAFETY: The state is the one that `new` registered.
        unsafe { c::shim_cpu_dead_unregister(self.0) }
    }
}
