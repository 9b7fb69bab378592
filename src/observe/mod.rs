// SPDX-License-Identifier: GPL-2.0

//! What the module shows: sysfs, `/proc/rust_slabinfo`, debugfs and its parameters.
//!
//! Everything here may sleep. The directory's mutex is taken before any lock of `cache`, and is not
//! held while a file is removed or an owner's callback runs.

mod attributes;
mod debugfs;
pub(crate) mod directory;
mod parameters;
mod slabinfo;
mod totals;

pub(crate) use slabinfo::Slabinfo;
