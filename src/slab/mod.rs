// SPDX-License-Identifier: GPL-2.0

//! One slab: its descriptor, its free list, and tokens for what the allocator owns.
//!
//! | Token | Is the only right to |
//! |---|---|
//! | [`Pointer`] | free whatever a client passed in |
//! | [`Object`] | give a live allocation to a client |
//! | [`Slot`] | hand out a free object, or return it to its slab |
//! | [`DetachedFreeList`] | push some slots of one slab on its free list |
//! | [`Slab`], [`FreeList`] | take objects from a slab, put it on a list, or give it back |
//!
//! No token can be copied, and dropping one leaks. Tokens do not carry their cache, which would
//! cost the fast path a word each: a token is valid only with the [`Geometry`] that made it, and a
//! slab only on the [`PartialLists`] of its node cache. `cache` has one of each, and never mixes them.

mod callbacks;
mod deferred;
mod descriptor;
mod free_list;
mod geometry;
mod header;
mod large;
mod list;
mod locate;
mod magazine;
mod partial_lists;
mod slot;
mod unused;
mod word;

pub(crate) use callbacks::{Callbacks, Move};
pub(crate) use deferred::{Deferred, DeferredFrees, Finish};
pub(crate) use descriptor::{Slab, SlabView};
pub(crate) use free_list::{Damaged, DetachedFreeList, FreeList, Remainder, Sent};
pub(crate) use geometry::{Geometry, Key};
pub(crate) use header::Headers;
pub(crate) use large::{tag_block, Large};
pub(crate) use list::SlabList;
pub(crate) use locate::{Found, Misuse, Object, Pointer, Pointers, Tagged};
pub(crate) use magazine::Magazine;
pub(crate) use partial_lists::PartialLists;
pub(crate) use slot::{Mark, Slot, SlotView, State};
