// SPDX-License-Identifier: GPL-2.0

//! Finds allocations that may sleep in code that must not. This is the option S. Any context.

use super::report::Reporter;
use crate::{
    policy::flags::Flags,
    sys::{context, gfp::Gfp},
};

/// If `flags` have the option, reports an allocation whose `gfp` does not suit its context. Returns
/// the flags to go on with, which then do not sleep.
#[inline]
pub(crate) fn check_context(flags: Flags, gfp: Gfp, reporter: &Reporter) -> Gfp {
    let is_checked = flags.any(Flags::SLEEP_CHECKS) && gfp.may_sleep();
    match is_checked.then(context::why_atomic).flatten() {
        Some(why) => {
            reporter.sleeping(why);
            gfp.never_sleeping()
        }
        None => gfp,
    }
}

/// If `flags` have the option, reports a hooked call that may sleep and must not. It returns to `caller`.
pub(crate) fn check_hooked_call(flags: Flags, caller: usize, reporter: &Reporter) {
    let is_checked = flags.any(Flags::SLEEP_CHECKS);
    if let Some(why) = is_checked.then(context::why_atomic).flatten() {
        reporter.sleeping_in_hook(why, caller);
    }
}
