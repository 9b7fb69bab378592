// SPDX-License-Identifier: GPL-2.0

//! A callback at the entry of some of the kernel's functions, which may answer in their place.
//!
//! A [`Hook`] may sleep. Its callback runs wherever those functions do.

use super::c;
use core::ptr::NonNull;
use kernel::{
    error::{from_err_ptr, to_result},
    prelude::*,
};

/// A call that is about to begin: ftrace's place in the function, the return address, and the
/// first six arguments. Those that the function does not have are arbitrary.
pub(crate) type Call = c::shim_call;

/// What becomes of a call.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u32)]
pub(crate) enum Answer {
    /// The function runs.
    Proceed = c::SHIM_PROCEED,
    /// It does not run, and the caller gets 0, `false` or NULL.
    Zero = c::SHIM_RETURN_ZERO,
    /// The caller gets 1 or `true`.
    One = c::SHIM_RETURN_ONE,
    /// The caller gets `-ENOMEM`, as a number or as an error pointer.
    NoMemory = c::SHIM_RETURN_ENOMEM,
}

/// Sees the calls of a [`Hook`]'s functions.
///
/// # Safety
///
/// An answer other than [`Answer::Proceed`] is given only if [`Self::ANSWERS`] is set, and only if
/// the caller is ready for that result and for the function not having run.
pub(crate) unsafe trait Watcher {
    /// Whether it ever answers. ftrace allows one such hook or live patch on each function.
    const ANSWERS: bool;

    /// Runs in the caller's context, and must not call a function of its own hook.
    fn on_call(call: &Call) -> Answer;
}

/// A set of functions and their [`Watcher`]. Dropping it turns it off.
///
/// # Invariants
///
/// The pointer is from `shim_hook_create`, and belongs to this value.
pub(crate) struct Hook {
    hook: NonNull<c::shim_hook>,
    has_functions: bool,
    /// ftrace has shut itself off and will not let go, so this module has been pinned for good.
    is_stuck: bool,
}

// SAFETY: Any task may change a hook, and changes need `&mut self`.
unsafe impl Send for Hook {}

impl Hook {
    /// A hook that has no function and is off. Fails without `CONFIG_DYNAMIC_FTRACE_WITH_ARGS`.
    pub(crate) fn new<W: Watcher>() -> Result<Self> {
        extern "C" fn on_call<W: Watcher>(call: *const Call) -> c::shim_answer {
            // SAFETY: The shim passes a value on its stack.
            W::on_call(unsafe { &*call }) as c::shim_answer
        }
        // SAFETY: The callback is code of this module, which stays while the hook is on.
        let hook = from_err_ptr(unsafe { c::shim_hook_create(Some(on_call::<W>), W::ANSWERS) })?;
        Ok(Self {
            hook: NonNull::new(hook).ok_or(ENOMEM)?,
            has_functions: false,
            is_stuck: false,
        })
    }

    /// Adds the function at this address. Fails if ftrace cannot reach it.
    pub(crate) fn add_address(&mut self, function: usize) -> Result {
        // SAFETY: By the invariant the hook is ours. ftrace only looks the address up.
        to_result(unsafe { c::shim_hook_add_address(self.hook.as_ptr(), function) })?;
        self.has_functions = true;
        Ok(())
    }

    /// Adds the function with this name. That is slow, since ftrace looks at all of its functions.
    pub(crate) fn add_name(&mut self, function: &CStr) -> Result {
        // SAFETY: By the invariant the hook is ours, and the name is a C string.
        to_result(unsafe { c::shim_hook_add_name(self.hook.as_ptr(), function.as_char_ptr()) })?;
        self.has_functions = true;
        Ok(())
    }

    /// Turns it on, unless it is on or has no function.
    pub(crate) fn start(&mut self) -> Result {
        if self.is_stuck {
            return Err(ENODEV);
        }
        // To ftrace, an empty set means every function.
        if self.is_on() || !self.has_functions {
            return Ok(());
        }
        // SAFETY: By the invariant the hook is ours, and it is off.
        to_result(unsafe { c::shim_hook_register(self.hook.as_ptr()) }).inspect_err(|_| self.stop())
    }

    /// Turns it off, and waits for the callbacks that are running.
    pub(crate) fn stop(&mut self) {
        if !self.is_on() || self.is_stuck {
            return;
        }
        // SAFETY: By the invariant the hook is ours, and it is on.
        unsafe { c::shim_hook_unregister(self.hook.as_ptr()) };
        if self.is_on() {
            self.is_stuck = true;
            // SAFETY: The shim only raises this module's count of users.
            unsafe { c::shim_module_pin_self() };
            pr_err!("ftrace has shut itself off, and keeps a hook; rust_slab stays loaded\n");
        }
    }

    fn is_on(&self) -> bool {
        // SAFETY: By the invariant the hook exists.
        unsafe { c::shim_hook_is_registered(self.hook.as_ptr()) }
    }
}

impl Drop for Hook {
    fn drop(&mut self) {
        self.stop();
        if !self.is_stuck {
            // SAFETY: By the invariant the hook is ours. It is off, and is not used again.
            unsafe { c::shim_hook_destroy(self.hook.as_ptr()) }
        }
    }
}
