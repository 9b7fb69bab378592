// SPDX-License-Identifier: GPL-2.0

//! Counts the memory that the kernel's own allocators serve, for modules that are *attached*.
//!
//! While any module is attached, probes tell the *ledger* of every allocation and free in the kernel.
//! An allocation belongs to the innermost module on its stack. This is the way of one `kmalloc`:
//!
//! ```text
//! on_kmalloc                     probes.c    runs at SLUB's tracepoint
//! attach_kmalloc                 probes.rs
//! '- Ledger::object_allocated    ledger.rs
//!    |- walk                     walk.rs     follows the stack to its first module, and hashes it
//!    |  '- Frames::get           frames.rs   a return address names the way to its caller, and its module
//!    |- Stacks::find             stacks.rs   the hash names the owner, the kind and a number
//!    |- Shadow::put_object       shadow.rs   that number is stored under the object's address
//!    '- Tally::allocated         account/    this CPU's counters of the owner go up
//! ```
//!
//! The free finds the number under the address, and takes the counters down again.
//!
//! | Part | Does |
//! |---|---|
//! | `control`, `modules` | Take the operator's commands, and follow modules as they come and go |
//! | `owners`, `session` | List what is attached, and turn the probes on and off |
//! | `store` | The ledger's own memory, which any context may take |
//! | `ranges` | What the shadow is for RAM, for `vmalloc` areas and per-CPU memory |
//! | `census`, `leak_report` | Add the ledger up by stack, and log what a module leaves behind |
//! | `scan`, `sets` | Find the objects that nothing points to |
//! | `dead`, `stale`, `heads` | Tell it which pointers keep nothing in use |
//!
//! Lock order: the mutex of `control`, then any lock of the kernel's allocators, then the lock of a
//! `Ranges` or of the `Store`. Those two are leaves. A probe takes one only for something new, or
//! for an area or per-CPU memory.

mod census;
pub(crate) mod control;
mod dead;
mod entry;
mod frames;
mod heads;
mod leak_report;
mod ledger;
pub(crate) mod modules;
mod owners;
mod probes;
mod ranges;
mod scan;
mod session;
mod sets;
mod shadow;
mod stacks;
mod stale;
mod store;
mod walk;

pub(crate) use census::Row;
pub(crate) use owners::Observer;
pub(crate) use session::Obstacle;

use crate::{account::Account, sys::gfp::Gfp};

/// Where an allocation of a module's heap lies.
#[derive(Clone, Copy)]
pub(crate) enum Extent {
    /// In a slab whose objects are this far apart.
    Slot { stride: usize },
    /// In pages of its own.
    Block,
    /// In a `vmalloc` area.
    Area,
}

/// Saves the stack of a heap's new object, if its module is attached. Needs `context::may_lock` for
/// an area, and is otherwise for any context.
#[inline]
pub(crate) fn heap_allocated(heap: &Account, address: usize, bytes: usize, at: Extent, gfp: Gfp) {
    if heap.rules.records_stacks() {
        session::with_ledger(|ledger| ledger.heap_allocated(&heap.tally, address, bytes, at, gfp));
    }
}

/// [`heap_allocated`] for a slot. It is all inlined, so that the walk has one frame of ours to pass.
#[inline(always)]
pub(crate) fn heap_slot_allocated(heap: &Account, slot: (usize, usize), bytes: usize, gfp: Gfp) {
    if heap.rules.records_stacks() {
        session::with_ledger(|ledger| ledger.heap_slot_allocated(&heap.tally, slot, bytes, gfp));
    }
}

/// Forgets the stack of an object in one of a heap's slabs. The probes see its other frees. Any context.
#[inline]
pub(crate) fn heap_freed(heap: &Account, address: usize) {
    if heap.rules.records_stacks() {
        session::with_ledger(|ledger| ledger.object_freed(address));
    }
}
