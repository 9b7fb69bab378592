// SPDX-License-Identifier: GPL-2.0

//! What the module shows: sysfs, `/proc/rust_slabinfo`, debugfs and its parameters.
//!
//! Everything here may sleep. The directories' mutexes are leaves: each guards only a table of folders.

mod attach;
mod attributes;
mod debugfs;
pub(crate) mod directory;
pub(crate) mod heaps;
mod input;
mod overview;
mod owners;
mod parameters;
mod slabinfo;
mod totals;
mod writes;

pub(crate) use attach::AttachFiles;
pub(crate) use overview::Overview;
pub(crate) use owners::OwnerDirectory;
