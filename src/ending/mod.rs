// SPDX-License-Identifier: GPL-2.0

//! Things that end later than they are asked to: deferred frees, and a client's caches.
//!
//! | Part | Does |
//! |---|---|
//! | `frees` | Finishes the frees that wait for a grace period, or for a context that may lock |
//! | `poll` | Looks again and again for the last object of a cache or a heap |
//! | `typed_caches`, `rcu_drops` | Finish the drops of the Rust interface: of its caches, and of its `RcuBox`es |
//! | `unloading` | Ends a module's callbacks and caches when it is unloaded |

pub(crate) mod frees;
mod poll;
pub(crate) mod rcu_drops;
pub(crate) mod typed_caches;
pub(crate) mod unloading;

pub(crate) use poll::Poll;
