// SPDX-License-Identifier: GPL-2.0

//! Allocation by size: size classes, large blocks of pages, and `realloc`. There is one heap for
//! all clients, and `module` gives a client one of its own.

mod classes;
pub(crate) mod large;
mod malloc;
pub(crate) mod module;
mod resize;
mod target;

pub(crate) use classes::Classes;
pub(crate) use malloc::{
    begin_free, free, free_after_grace_period, free_in, free_slow, malloc, malloc_in_class, owns,
    report_foreign, Finisher,
};
pub(crate) use resize::{realloc, realloc_with, usable_size};
