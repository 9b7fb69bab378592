// SPDX-License-Identifier: GPL-2.0

//! Arithmetic and decisions.
//!
//! Nothing here knows the kernel, so the host's `cargo test` compiles these same files. Every
//! function may run in any context.

#![forbid(unsafe_code)]

pub(crate) mod attribution;
pub(crate) mod birth;
pub(crate) mod cells;
pub(crate) mod classes;
pub(crate) mod debug_options;
pub(crate) mod demand;
pub(crate) mod divisor;
pub(crate) mod every_nth;
pub(crate) mod fallible;
pub(crate) mod flags;
pub(crate) mod fullness;
pub(crate) mod heap_options;
pub(crate) mod layout;
pub(crate) mod link;
pub(crate) mod magazine;
pub(crate) mod name;
pub(crate) mod parse;
pub(crate) mod ranking;
pub(crate) mod rate_limit;
pub(crate) mod refusal;
pub(crate) mod retention;
pub(crate) mod roles;
pub(crate) mod row_name;
pub(crate) mod shape;
pub(crate) mod sieve;
pub(crate) mod slub_alignment;
pub(crate) mod steady;
pub(crate) mod tag;
