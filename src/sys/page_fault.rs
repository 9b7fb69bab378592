// SPDX-License-Identifier: GPL-2.0

//! Catches the kernel's own accesses to unmapped pages, on x86-64.
//!
//! Such a fault first reaches `fixup_exception()`, which ends it if the instruction was expected to
//! fault, and otherwise `page_fault_oops()`. If either returns at once, the instruction runs again.

use super::{
    c,
    ftrace::{Answer, Call, Hook, Watcher},
};
use core::marker::PhantomData;
use kernel::prelude::*;

/// The most frames of a fault's stack.
pub(crate) const DEPTH: usize = 24;

/// An access that has faulted.
pub(crate) struct PageFault<'a> {
    pub(crate) address: usize,
    pub(crate) is_write: bool,
    registers: *const c_void,
    _call: PhantomData<&'a Call>,
}

impl PageFault<'_> {
    /// The faulting instruction, and then the return addresses that led there.
    pub(crate) fn stack<'a>(&self, room: &'a mut [usize; DEPTH]) -> &'a [usize] {
        // SAFETY: The registers are those of the fault that is being handled, and there is room.
        let len = unsafe { c::shim_fault_stack(self.registers, room.as_mut_ptr(), DEPTH as u32) };
        room.get(..len as usize).unwrap_or_default()
    }
}

/// Owns some unmapped pages.
pub(crate) trait Handler {
    /// If the page is its own, maps it and returns true. Any context, with interrupts off.
    fn handle(fault: &PageFault<'_>) -> bool;
}

struct Faults<H>(PhantomData<H>);

// SAFETY: Either answer makes the instruction run again, and is given only once its page is mapped.
unsafe impl<H: Handler> Watcher for Faults<H> {
    const ANSWERS: bool = true;

    fn on_call(call: &Call) -> Answer {
        const PAGE_FAULT: usize = c::SHIM_TRAP_PAGE_FAULT as usize;
        const WRITE: usize = c::SHIM_FAULT_IS_WRITE as usize;

        let [registers, second, third, fourth, ..] = call.arguments;
        let registers = registers as *const c_void;
        // Only `fixup_exception()` has the trap's number second. No error code that matters has it.
        let (code, address) = match second {
            // Other code that expects faults only probes, or reads a word across an object's end.
            // SAFETY: Both functions have the registers first.
            PAGE_FAULT if unsafe { !c::shim_fault_is_in_user_copy(registers) } => {
                return Answer::Proceed
            }
            PAGE_FAULT => (third, fourth),
            _ => (second, third),
        };
        let fault = PageFault {
            address,
            is_write: code & WRITE != 0,
            registers,
            _call: PhantomData,
        };
        // Any other bit says that the page was mapped, or that user code ran.
        match code & !WRITE == 0 && H::handle(&fault) {
            true => Answer::One,
            false => Answer::Proceed,
        }
    }
}

/// Makes a hook that gives faults to `H` while it is on. May sleep.
pub(crate) fn hook<H: Handler>() -> Result<Hook> {
    let mut hook = Hook::new::<Faults<H>>()?;
    hook.add_name(c"page_fault_oops")?;
    hook.add_name(c"fixup_exception")?;
    Ok(hook)
}
