// SPDX-License-Identifier: GPL-2.0

//! The switch of `hooks.c`, which takes our memory out of the kernel's own free paths. May sleep.

use crate::sys::c;
use kernel::prelude::*;

/// The hooks. There is one set, which dropping this turns off.
pub(super) struct Hooks {
    on: bool,
}

impl Hooks {
    /// Hooks that are off.
    ///
    /// # Safety
    ///
    /// There is only one.
    pub(super) unsafe fn new() -> Self {
        Self { on: false }
    }

    /// Turns them on, or says why this kernel cannot have them.
    pub(super) fn start(&mut self) -> Result<(), &'static str> {
        if self.on {
            return Ok(());
        }
        // SAFETY: They are off, and `&mut self` rules out any other call.
        let cause = unsafe { c::shim_hooks_start() };
        if cause.is_null() {
            self.on = true;
            return Ok(());
        }
        // SAFETY: The cause is a string literal.
        Err(unsafe { CStr::from_char_ptr(cause) }
            .to_str()
            .unwrap_or("?"))
    }

    /// Turns them off, and waits for the calls that they have diverted.
    pub(super) fn stop(&mut self) {
        if core::mem::take(&mut self.on) {
            // SAFETY: They are on, and `&mut self` rules out any other call.
            unsafe { c::shim_hooks_stop() }
        }
    }
}

impl Drop for Hooks {
    fn drop(&mut self) {
        self.stop();
        // SAFETY: They are off, and are not used again.
        unsafe { c::shim_hooks_exit() }
    }
}
