// SPDX-License-Identifier: GPL-2.0

//! Catching clients' bugs: reports, red zones, poison, owners, quarantine, KASAN and kmemleak.

mod checkers;
mod debugger;
mod large;
mod patterns;
mod quarantine;
mod record;
mod report;
pub(crate) mod settings;
mod traces;

pub(crate) use checkers::Checkers;
pub(crate) use debugger::Debugger;
pub(crate) use large::LargeClass;
pub(crate) use record::{Event, Track};
pub(crate) use report::{Fault, Reporter};
pub(crate) use traces::Traces;

use crate::sys::{depot::LoadWatch, global::Loading};
use kernel::prelude::*;

/// What owner tracking needs outside the caches. It must outlive every allocation and free.
pub(crate) struct Tracking {
    _large: large::LargeOwners,
    _loads: LoadWatch,
}

impl Tracking {
    /// Call this once, while the module loads. May sleep.
    pub(crate) fn start(loading: &Loading) -> Result<Self> {
        Ok(Self {
            _loads: LoadWatch::new()?,
            _large: large::LargeOwners::install(loading)?,
        })
    }
}
