// SPDX-License-Identifier: GPL-2.0

//! Safe, typed object caches for Rust modules, on `rust_slab.ko`.
//!
//! | To | Use |
//! |---|---|
//! | Allocate values of one type | [`ObjectCache`] and [`ObjectBox`] |
//! | Share them by reference count | [`ArcCache`] and [`SlabArc`] |
//! | Allocate under a spinlock, with no way to fail | [`Prefill`] |
//! | Allocate or free many at once | [`ObjectCache::alloc_bulk`] and [`ObjectCache::free_bulk`] |
//! | Shed or move objects under memory pressure | [`KeyedCache`] |
//! | Keep costly set-up across reuse | [`ConstructedCache`] and [`Lease`] |
//! | Read without a lock, and drop after a grace period | [`RcuCache`] and [`RcuCell`] |
//! | Keep a cache in a `static` | [`Builder::create_static`] |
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

// The kernel crate uses both features too. `cfi_encoding` gives a C enum the name that kCFI
// expects, and `derive_coerce_pointee` lets our pointers coerce to trait objects.
#![feature(cfi_encoding, derive_coerce_pointee)]

// Clients get only this crate's metadata, and no object file. So each function must be generic or
// `#[inline]`, and there can be no statics, not even a lock's class key. State that modules share
// is in `rust_slab.ko`.
//
// A module's heap takes the return address of a C call as the call site. So the functions that lead
// to creating a cache or allocating are `#[inline(always)]`, which makes that address the client's.

mod arc;
mod boxed;
mod builder;
mod bulk;
mod c;
mod callback;
mod constructed;
mod features;
mod hrtimer;
mod keyed;
mod kind;
mod malloc;
mod object_cache;
mod plain;
mod prefill;
mod rcu;
mod relocate;
mod unique_arc;
mod workqueue;

pub use arc::{ArcCache, Counted, SlabArc, SlabArcBorrow};
pub use boxed::ObjectBox;
pub use builder::{Builder, Check, Flag};
pub use constructed::{Construct, Constructed, ConstructedCache, Lease};
pub use hrtimer::{SlabArcHrTimerHandle, SlabBoxHrTimerHandle};
pub use keyed::{Keyed, KeyedCache, KeyedOwner};
pub use kind::Kind;
pub use malloc::{Malloc, MallocBox, MallocVec};
pub use object_cache::ObjectCache;
pub use plain::Plain;
pub use prefill::Prefill;
pub use rcu::{Rcu, RcuBox, RcuCache, RcuCell};
pub use relocate::Relocation;
pub use unique_arc::UniqueSlabArc;
