// SPDX-License-Identifier: GPL-2.0

//! Notice that the OOM killer is about to pick a victim.

use super::c;
use kernel::{error::to_result, prelude::*};

/// Is told when the machine, or a set of its nodes, is out of memory. The kernel does not tell it
/// when a cgroup reaches its limit.
pub(crate) trait OomWatcher {
    /// Returns a number of freed pages. Unless that is 0, the kernel retries and kills nobody.
    ///
    /// Runs inside an allocation, under the kernel's `oom_lock`: it may sleep, but must not
    /// allocate, nor wait for anything that does.
    fn out_of_memory() -> usize;
}

/// The registered [`OomWatcher`], of which there is one. Dropping it waits for running calls.
pub(crate) struct OomWatch(());

impl OomWatch {
    /// Registers `W` as an OOM notifier.
    ///
    /// # Safety
    ///
    /// No other `OomWatch` exists.
    pub(crate) unsafe fn new<W: OomWatcher>() -> Result<Self> {
        extern "C" fn oom<W: OomWatcher>() -> c_ulong {
            W::out_of_memory()
        }
        // SAFETY: The shim's one notifier is unused, and `drop` unregisters it before unload.
        to_result(unsafe { c::shim_oom_watch(Some(oom::<W>)) }).map(|()| Self(()))
    }
}

impl Drop for OomWatch {
    fn drop(&mut self) {
        // SAFETY: `new` registered the notifier.
        unsafe { c::shim_oom_unwatch() }
    }
}
