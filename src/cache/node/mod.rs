// SPDX-License-Identifier: GPL-2.0

//! Tier 3: the slabs and the depot of each memory node, behind the node lock.
//!
//! The node lock is a spinlock that disables interrupts. It is taken after a CPU cache, and never
//! together with another node lock. The debugger's lock may be taken under it.
//!
//! Only this folder takes it, and this folder calls nothing in the other tiers. Slabs that a node
//! no longer wants are returned to the caller, who discards them once it holds no lock.

mod access;
mod cache;
mod depot;
mod free_batch;
mod stock;
mod walk;

pub(crate) use access::NodeAccess;
pub(crate) use cache::{NodeCache, NodeCaches};
pub(crate) use free_batch::FreeBatch;
pub(crate) use walk::{Fill, NodeSnapshot};
