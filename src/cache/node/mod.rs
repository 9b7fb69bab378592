// SPDX-License-Identifier: GPL-2.0

//! Tier 3: the slabs and the depot of each memory node, behind the node lock.
//!
//! Only this folder takes that lock, and it calls nothing in the other tiers. Slabs that a node no
//! longer wants come out as a value, for the caller to discard once it holds no lock.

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
