// SPDX-License-Identifier: GPL-2.0

//! Finds and reports clients' bugs, with red zones, poison, a record of who allocated and freed
//! each object, a quarantine, and the kernel's KASAN and kmemleak.

mod checkers;
mod context;
mod debugger;
mod histogram;
pub(crate) mod kept;
mod patterns;
mod quarantine;
mod record;
mod report;
pub(crate) mod settings;

pub(crate) use checkers::Checkers;
pub(crate) use context::{check_context, check_hooked_call};
pub(crate) use debugger::Debugger;
pub(crate) use histogram::StackHistogram;
pub(crate) use patterns::{POISON, RED_LIVE};
pub(crate) use record::{Event, Stamp};
pub(crate) use report::{Fault, Reporter, Subject};
