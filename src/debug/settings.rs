// SPDX-License-Identifier: GPL-2.0

//! The module parameters that concern debugging.

use crate::policy::{
    debug_options::{Choice, DebugOptions},
    name::Name,
};
use core::sync::atomic::{AtomicBool, AtomicUsize};
use kernel::sync::SetOnce;

pub(crate) static OPTIONS: SetOnce<DebugOptions> = SetOnce::new();
pub(crate) static PANIC_ON_ERROR: AtomicBool = AtomicBool::new(false);

/// The reports that may be printed in five seconds; 0 for any number.
pub(crate) static REPORT_BURST: AtomicUsize = AtomicUsize::new(10);

/// What `debug=` asks for the cache called `name`.
pub(crate) fn choice_for(name: &Name) -> Choice {
    let choose = |options: &DebugOptions| options.choice_for(name.as_str().as_bytes());
    OPTIONS.as_ref().map(choose).unwrap_or_default()
}
