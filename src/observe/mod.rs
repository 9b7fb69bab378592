// SPDX-License-Identifier: GPL-2.0

//! What the module shows: sysfs, `/proc/rust_slabinfo`, debugfs and its parameters.
//!
//! Everything here may sleep. The directory's mutex is a leaf: it guards only the table of folders.

mod attributes;
mod debugfs;
pub(crate) mod directory;
mod input;
mod overview;
mod parameters;
mod slabinfo;
mod totals;
mod writes;

pub(crate) use overview::Overview;
