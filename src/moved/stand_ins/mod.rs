// SPDX-License-Identifier: GPL-2.0

//! The functions that a moved module calls in the place of SLUB's. Contexts as for those.
//!
//! Each is exported from a C file here, with exactly the type of the function that it stands in for.
//! If it allocates, that C function adds the address which the call returns to, and jumps to one of these Rust files.
//! The address names both the heap and the call site. After a tail call it may lie in code without a
//! heap, which then gets SLUB's memory.

mod caches;
mod frees;
mod kmalloc;
mod objects;
