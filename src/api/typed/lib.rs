// SPDX-License-Identifier: GPL-2.0

//! Safe, typed object caches for Rust modules, on `rust_slab.ko`.
//!
//! | To | Use |
//! |---|---|
//! | Allocate values of one type | [`Cache`] and [`SlabBox`] |
//! | Put boxes anywhere in a module | [`Builder::build_static`] |
//! | Keep a cache and its boxes in one structure | [`Pool`] |
//! | Shed or move objects under memory pressure | [`Reclaim`] and [`Relocate`] |
//! | Keep costly set-up across reuse | [`ConstructedCache`] |
//! | Read without a lock, and drop after a grace period | [`RcuCache`] and [`RcuCell`] |
//! | Run the kernel's `Box` and `Vec` on the size classes | [`Malloc`] |
//!
//! # Examples
//!
//! ```
//! use rust_slab::Cache;
//!
//! struct Timer {
//!     expires: u64,
//! }
//!
//! let timers = KBox::pin_init(Cache::<Timer>::builder(c"timers").build(), GFP_KERNEL)?;
//!
//! let mut timer = timers.alloc(Timer { expires: 10 }, GFP_KERNEL)?;
//! timer.expires += 5;
//! assert_eq!(timer.expires, 15);
//! assert_eq!(timers.live(), 1);
//!
//! drop(timer);
//! assert_eq!(timers.live(), 0);
//! # Ok::<(), Error>(())
//! ```

// Clients get only this crate's metadata, and no object file. So each function must be generic or
// `#[inline]`, and there can be no statics, not even a lock's class key. State that modules share
// is in `rust_slab.ko`.

mod boxed;
mod builder;
mod bulk;
mod c;
mod cache;
mod callback;
mod constructed;
mod kind;
mod malloc;
mod plain;
mod pool;
mod rcu;
mod reclaim;
mod relocate;

pub use boxed::SlabBox;
pub use builder::{Builder, Check, Flag};
pub use cache::Cache;
pub use constructed::{Construct, Constructed, ConstructedCache, Lease};
pub use kind::Kind;
pub use malloc::{Malloc, MallocBox, MallocVec};
pub use plain::Plain;
pub use pool::{Owner, Pool, PoolBuilder};
pub use rcu::{Rcu, RcuBox, RcuCache, RcuCell};
pub use reclaim::Reclaim;
pub use relocate::{Relocate, Relocation};
