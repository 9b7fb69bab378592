// SPDX-License-Identifier: GPL-2.0

//! The module parameters that concern debugging.

use crate::policy::{
    debug_options::{Choice, DebugOptions, Pattern, MAX_PATTERNS},
    name::Name,
};
use core::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use kernel::sync::SetOnce;

/// The value of `debug=`, if it was given.
pub(crate) static OPTIONS: SetOnce<DebugOptions> = SetOnce::new();

/// For each pattern of [`OPTIONS`], whether it has matched a cache.
static MATCHED: [AtomicBool; MAX_PATTERNS] = [const { AtomicBool::new(false) }; MAX_PATTERNS];

/// Whether to panic after a report.
pub(crate) static PANIC_ON_ERROR: AtomicBool = AtomicBool::new(false);

/// How many reports may be printed in five seconds. 0 means that there is no limit.
pub(crate) static REPORT_BURST: AtomicUsize = AtomicUsize::new(10);

/// Returns the options that `debug=` gives the cache called `name`, and notes which patterns match
/// it.
pub(crate) fn choice_for(name: &Name) -> Choice {
    let Some(options) = OPTIONS.as_ref() else {
        return Choice::default();
    };
    let name = name.as_c_str().to_bytes();
    for (pattern, matched) in options.patterns().zip(&MATCHED) {
        if pattern.matches(name) {
            matched.store(true, Relaxed);
        }
    }
    options.choice_for(name)
}

/// Calls `report` with each pattern of `debug=` that has matched no cache so far.
pub(crate) fn for_each_unmatched_pattern(report: impl Fn(Pattern<'_>)) {
    let Some(options) = OPTIONS.as_ref() else {
        return;
    };
    for (pattern, matched) in options.patterns().zip(&MATCHED) {
        if !matched.load(Relaxed) {
            report(pattern);
        }
    }
}
