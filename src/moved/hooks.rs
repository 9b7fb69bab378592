// SPDX-License-Identifier: GPL-2.0

//! Turns on and off the hooks of `hooks.c`, which take our memory out of the kernel's own functions.
//!
//! May sleep.

use crate::sys::{c, literal, module::SelfPin};
use core::{
    fmt,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
};
use kernel::{error::from_err_ptr, prelude::*};

/// Why there can be no hooks.
pub(super) enum Obstacle {
    /// The kernel's configuration, or the state of ftrace, in a sentence.
    Kernel(&'static str),
    /// This function of the kernel's went past the hooks when it was tried.
    Bypassed(&'static str),
}

impl fmt::Display for Obstacle {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Kernel(cause) => out.write_str(cause),
            Self::Bypassed(function) => write!(out, "the kernel's {function} goes past the hooks"),
        }
    }
}

/// The one set of hooks.
///
/// # Invariants
///
/// No other `Hooks` exists, so `&mut self` rules out any other call into `hooks.c`.
pub(super) struct Hooks {
    /// Held while ftrace may call this module. So the hooks are off when this value is dropped.
    on: Option<SelfPin>,
    /// Set once the log has said that ftrace will not let go of them.
    is_stuck: bool,
}

impl Hooks {
    /// The hooks, which are off. Only the first call gets them.
    pub(super) fn take() -> Option<Self> {
        static TAKEN: AtomicBool = AtomicBool::new(false);
        // INVARIANT: The flag is never cleared.
        (!TAKEN.swap(true, Relaxed)).then(|| Self {
            on: None,
            is_stuck: false,
        })
    }

    /// Turns them on, and tries each of the kernel's ways to them. After an error they may be on.
    pub(super) fn start(&mut self) -> Result<(), Obstacle> {
        if self.on.is_none() {
            let pin = SelfPin::try_new().ok_or(Obstacle::Kernel("rust_slab is being unloaded"))?;
            // SAFETY: They are off. The result is null or a literal.
            let refusal = unsafe { literal(c::shim_hooks_register()) };
            self.on = self.are_registered().then_some(pin);
            if let Some(cause) = refusal {
                return Err(Obstacle::Kernel(cause));
            }
        }
        // This is repeated for each module, since ftrace may have shut itself off meanwhile.
        // SAFETY: By the invariant no other trial is under way.
        let missed = from_err_ptr(unsafe { c::shim_hooks_try() }.cast_mut())
            .map_err(|_| Obstacle::Kernel("there is no memory to try the hooks"))?;
        // SAFETY: What is no error is null or a literal.
        match unsafe { literal(missed) } {
            Some(function) => Err(Obstacle::Bypassed(function)),
            None => Ok(()),
        }
    }

    /// Turns them off, and waits for the calls that they have diverted.
    pub(super) fn stop(&mut self) {
        if self.on.is_none() || self.is_stuck {
            return;
        }
        // SAFETY: They are on.
        unsafe { c::shim_hooks_unregister() };
        if self.are_registered() {
            self.is_stuck = true;
            pr_err!(
                "ftrace has shut itself off, and cannot remove the hooks; rust_slab stays loaded\n"
            );
        } else {
            self.on = None;
        }
    }

    fn are_registered(&self) -> bool {
        // SAFETY: By the invariant nothing is changing that.
        unsafe { c::shim_hooks_are_registered() }
    }
}

impl Drop for Hooks {
    fn drop(&mut self) {
        // SAFETY: This module is being unloaded, so they are off; and they are not used again.
        unsafe { c::shim_hooks_exit() }
    }
}
