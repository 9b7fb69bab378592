// SPDX-License-Identifier: GPL-2.0

//! *Lone* objects: those that get pages of their own, so that bugs in their use can be caught.
//!
//! A *guarded* object lies in the *pool*, between unmapped pages, and its own pages are unmapped when
//! it is freed. A *checked block* is a large allocation with a red zone, poison and a quarantine. Each
//! has a *record* outside its pages, where no overrun reaches it. This is a guarded object's life:
//!
//! ```text
//! Source::guarded          source.rs   decides that this allocation gets guard pages
//! |- pool::take            pool.rs     finds free cells in a chunk
//! '- Lone::hand_out        object.rs   maps its pages, paints the rest of them, writes the record
//! Lone::free               object.rs   checks the red zones, and unmaps the pages
//! '- Chunk::retire         chunk.rs    puts the cells in quarantine
//! Guard::handle            fault.rs    an access faults: reports it, maps the page, and goes on
//! ```
//!
//! Lock order: the pool's mutex, then its spinlock or a quarantine's, then the lock of a chunk's cells
//! or of one record. Those two are leaves, and work in any context.

mod blocks;
mod chunk;
mod client;
mod fault;
mod object;
pub(crate) mod pool;
mod record;
mod source;

pub(crate) use blocks::BlockOwner;
pub(crate) use client::Serves;
pub(crate) use object::Lone;
pub(crate) use source::{Request, Source};
