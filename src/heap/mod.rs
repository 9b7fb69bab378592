// SPDX-License-Identifier: GPL-2.0

//! Allocation by size: size classes, large blocks of pages, and `realloc`.

mod classes;
pub(crate) mod large;
mod malloc;
mod resize;
mod target;

pub(crate) use classes::Classes;
pub(crate) use malloc::{
    begin_free, free, free_after_grace_period, free_in, free_slow, malloc, malloc_in_class, owns,
    Finisher,
};
pub(crate) use resize::{realloc, usable_size};
