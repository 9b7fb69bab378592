// SPDX-License-Identifier: GPL-2.0

//! Notice of other modules that are being unloaded, and what can be learnt about them.

use super::c;
use kernel::{bindings, error::to_result, prelude::*};

/// A module whose exit function has run, or whose init function has failed.
///
/// # Invariants
///
/// The pointer is that of a module whose memory has not been freed yet.
pub(crate) struct GoingModule(*const bindings::module);

impl GoingModule {
    /// The address of its `struct module`, which identifies it.
    pub(crate) fn address(&self) -> usize {
        self.0.addr()
    }

    /// Whether `address` lies in its code or its statics.
    pub(crate) fn contains(&self, address: usize) -> bool {
        // SAFETY: By the invariant the module exists, and the shim only reads its bounds.
        unsafe { c::shim_module_contains(self.0, address) }
    }

    /// The addresses of the Rust modules whose symbols it uses, other than this one.
    pub(crate) fn rust_dependencies(&self) -> impl Iterator<Item = usize> + '_ {
        (0..c_uint::MAX)
            // SAFETY: By the invariant the module exists, and so it still pins its dependencies.
            .map(|index| unsafe { c::shim_module_rust_dependency(self.0, index) }.addr())
            .take_while(|&dependency| dependency != 0)
    }
}

/// Keeps `rust_slab.ko` from being unloaded.
///
/// Drop it only where unloading would wait for the caller: in a client's call, in a work item of
/// this module, or in a [`ModuleWatcher`].
pub(crate) struct SelfPin(());

impl SelfPin {
    /// Call this only while a client is loaded, so that unloading has not begun.
    pub(crate) fn new() -> Self {
        // SAFETY: It only increments the reference count of the module that is running.
        unsafe { c::shim_module_pin_self() };
        Self(())
    }
}

impl Drop for SelfPin {
    fn drop(&mut self) {
        // SAFETY: This gives back the reference that `new` took.
        unsafe { c::shim_module_unpin_self() }
    }
}

/// Is told of every module that is unloaded.
pub(crate) trait ModuleWatcher {
    /// The module's memory is freed after this returns. May sleep.
    fn module_is_going(module: &GoingModule);
}

/// The registered [`ModuleWatcher`], of which there is one. Dropping it waits for running calls.
pub(crate) struct ModuleWatch(());

impl ModuleWatch {
    /// Registers `W`.
    ///
    /// # Safety
    ///
    /// No other `ModuleWatch` exists.
    pub(crate) unsafe fn new<W: ModuleWatcher>() -> Result<Self> {
        extern "C" fn going<W: ModuleWatcher>(module: *const bindings::module) {
            // INVARIANT: The kernel frees a module only after its notifiers have returned.
            W::module_is_going(&GoingModule(module))
        }
        // SAFETY: The shim's one notifier is unused, and `drop` unregisters it before unload.
        to_result(unsafe { c::shim_module_watch(Some(going::<W>)) })?;
        Ok(Self(()))
    }
}

impl Drop for ModuleWatch {
    fn drop(&mut self) {
        // SAFETY: `new` registered the notifier.
        unsafe { c::shim_module_unwatch() }
    }
}
