// SPDX-License-Identifier: GPL-2.0

//! Allocation by size: size classes, large blocks of pages, and `realloc`; and freeing by pointer.
//!
//! The size classes here serve all clients. `moved` gives a module classes of its own.

mod calls;
pub(crate) mod classes;
pub(crate) mod large;
mod rcu_heads;
mod resize;
mod target;

pub(crate) use calls::{
    begin_free, free, free_after_grace_period, free_any, free_any_in, free_in, free_slow, malloc,
    malloc_in_class, owns, report_foreign, Finisher,
};
pub(crate) use classes::Classes;
pub(crate) use rcu_heads::RcuHeads;
pub(crate) use resize::{realloc, realloc_with, usable_size};
pub(crate) use target::{expect_no_held_lock, find_object};
