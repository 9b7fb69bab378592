// SPDX-License-Identifier: GPL-2.0

//! Modules that run on this allocator in the place of SLUB, each with a heap of its own.
//!
//! A module is *moved* by renaming its imports, so that it calls our *stand-ins* in the place of
//! SLUB's functions. `include/rust_slab_heap.h` is the table of those renames. This is the whole way
//! of a moved module's `kmalloc(100, GFP_KERNEL)`:
//!
//! ```text
//! rust_slab_moved_kmalloc_cache    stand_ins/kmalloc.c   adds the address that the call returns to
//! moved_kmalloc_fixed              stand_ins/kmalloc.rs
//! |- Route::find                   that address and the size name a cache, a mark and counters
//! '- Route::alloc                  cache/tracked.rs
//!    |- Magazines::pop_to_mark     this CPU's magazine gives a slot
//!    |- Account::allocated         this CPU's counters of the call site go up
//!    '- Slot::hand_out_marked      the slot's state gets the mark, for the free to read
//! ```
//!
//! A call site's first call finds no route. It asks `callers` for its module's heap, takes the heap's
//! class for its size, and adds the route to that.
//!
//! | Part | Does |
//! |---|---|
//! | `stand_ins` | The functions that a moved module calls |
//! | `lifecycle`, `request` | Make a heap when its module is loaded, and end it when it is empty |
//! | `hooks`, `regions` | Send the core kernel's frees of our memory to the stand-ins |
//! | `twins`, `charges` | Give each moved cache a handle that SLUB knows; keep cgroups paying |
//! | `callers` | Finds the heap from the address that a call returns to |
//! | `heap`, `by_size`, `classes`, `areas` | One heap, and its allocation by size |
//! | `kernel_calls` | Counts and fails a module's calls for the memory that its heap does not serve |
//! | `keeper` | The worker that shows new size classes, and looks for heaps that have become empty |

mod areas;
mod by_size;
pub(crate) mod callers;
pub(crate) mod charges;
mod classes;
mod heap;
mod hooks;
mod keeper;
mod kernel_calls;
pub(crate) mod lifecycle;
mod regions;
mod request;
mod stand_ins;
mod twins;

pub(crate) use heap::ModuleHeap;
pub(crate) use request::Scope;

use crate::{
    cache,
    sys::global::{Installed, Loading},
};
use kernel::prelude::*;

/// What all heaps rely on. The fields are dropped in this order, the reverse of their making.
pub(crate) struct Heaps {
    _keeper: Installed<KBox<keeper::Keeper>>,
    _list: Installed<Pin<KBox<lifecycle::List>>>,
    _stock: Installed<Pin<KBox<classes::Stock>>>,
    _twins: Installed<KBox<twins::Twins>>,
    _charges: Installed<KBox<charges::Charges>>,
    _areas: Installed<Pin<KBox<areas::Areas>>>,
    _callers: Installed<KBox<callers::Pages>>,
}

impl Heaps {
    /// The result must outlive the watch on modules, and be dropped while caches can be destroyed.
    pub(crate) fn install<O: lifecycle::Observer>(loading: &Loading) -> Result<Self> {
        let _callers = callers::install(loading)?;
        let _areas = areas::install(loading)?;
        let _charges = charges::install(loading)?;
        let _twins = twins::install(loading)?;
        let _stock = classes::Stock::install(loading)?;
        let _list = lifecycle::List::install::<O>(loading)?;
        Ok(Self {
            _keeper: keeper::install(lifecycle::tend, loading)?,
            _list,
            _stock,
            _twins,
            _charges,
            _areas,
            _callers,
        })
    }
}

impl Drop for Heaps {
    fn drop(&mut self) {
        // A heap whose memory was given up may still have to hear of a deferred free.
        cache::finish_deferred_frees();
    }
}
