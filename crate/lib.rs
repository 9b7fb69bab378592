// SPDX-License-Identifier: GPL-2.0

//! Safe, typed object caches for Rust modules, on `rust_slab.ko`.
//!
//! | To | Use |
//! |---|---|
//! | Allocate values of one type | [`ObjectCache`] and [`ObjectBox`] |
//! | Share them by reference count | [`ArcCache`] and [`SlabArc`] |
//! | Allocate under a spinlock, with no way to fail | [`Prefill`] |
//! | Shed or move objects under memory pressure | [`KeyedCache`] |
//! | Keep costly set-up across reuse | [`Construct`] |
//! | Read without a lock, and drop after a grace period | [`RcuBox`] and [`RcuCell`] |
//! | Have the compiler prove that a cache outlives its boxes | [`Cache`] and [`Pool`] |
//! | Run the kernel's `Box` and `Vec` on the size classes | [`Malloc`] |
//!
//! # Examples
//!
//! ```
//! use rust_slab::ObjectCache;
//!
//! struct Timer {
//!     expires: u64,
//! }
//!
//! let timers = ObjectCache::<Timer>::new(c"timers")?;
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

// As in the kernel crate: for pointers that coerce to trait objects, and for C's enums under kCFI.
#![feature(cfi_encoding, derive_coerce_pointee)]

// Clients get only this crate's metadata, and no object file. So each function must be generic or
// `#[inline]`, and there can be no statics, not even a lock's class key. State that modules share
// is in `rust_slab.ko`.

mod arc;
mod boxed;
mod builder;
mod bulk;
mod c;
mod cache;
mod callback;
mod constructed;
mod features;
mod hrtimer;
mod keyed;
mod kind;
mod malloc;
mod object_cache;
mod plain;
mod pool;
mod prefill;
mod rcu;
mod reclaim;
mod relocate;
mod unique_arc;
mod workqueue;

pub use arc::{ArcCache, Counted, SlabArc, SlabArcBorrow};
pub use boxed::{ObjectBox, SlabBox};
pub use builder::{Builder, Check, Flag};
pub use cache::Cache;
pub use constructed::{Construct, Constructed, ConstructedCache, Lease};
pub use hrtimer::{SlabArcHrTimerHandle, SlabBoxHrTimerHandle};
pub use keyed::{Keyed, KeyedCache, KeyedOwner};
pub use kind::Kind;
pub use malloc::{Malloc, MallocBox, MallocVec};
pub use object_cache::ObjectCache;
pub use plain::Plain;
pub use pool::{Owner, Pool, PoolBuilder};
pub use prefill::Prefill;
pub use rcu::{Rcu, RcuBox, RcuCache, RcuCell};
pub use reclaim::Reclaim;
pub use relocate::{Relocate, Relocation};
pub use unique_arc::UniqueSlabArc;
