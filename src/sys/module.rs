// SPDX-License-Identifier: GPL-2.0

//! Notice of other modules that are being unloaded.

use super::c;
use kernel::{error::to_result, prelude::*};

/// Hears of modules that go.
pub(crate) trait ModuleWatcher {
    /// `module` is the address of its `struct module`. Its exit function has run, or its init
    /// function has failed, and its code is still there. May sleep.
    fn module_is_going(module: usize);
}

/// The registered [`ModuleWatcher`], of which there is one. Dropping it waits for running calls.
pub(crate) struct ModuleWatch(());

impl ModuleWatch {
    /// # Safety
    ///
    /// No other `ModuleWatch` exists.
    pub(crate) unsafe fn new<W: ModuleWatcher>() -> Result<Self> {
        extern "C" fn going<W: ModuleWatcher>(module: c_ulong) {
            W::module_is_going(module)
        }
        // SAFETY: The shim's one notifier is unused, and `drop` unregisters it before unload.
        to_result(unsafe { c::shim_module_watch(Some(going::<W>)) }).map(|()| Self(()))
    }
}

impl Drop for ModuleWatch {
    fn drop(&mut self) {
        // SAFETY: `new` registered the notifier.
        unsafe { c::shim_module_unwatch() }
    }
}
