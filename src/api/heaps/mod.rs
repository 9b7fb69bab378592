// SPDX-License-Identifier: GPL-2.0

//! Modules' heaps, and the functions that `include/rust_slab_heap.h` puts in place of the kernel's.
//!
//! The C files only add the caller's address to each call. `docs/modules.md` explains the whole.

mod calls;
mod hooks;
pub(super) mod lifecycle;
mod report;

use crate::{
    heap::module::{
        areas::{self, Area},
        callers::{self, Pages},
        keeper::{self, Keeper},
    },
    observe::heaps::{self as directory, HeapDirectory},
    sys::{
        global::{Installed, Loading},
        page_map::PageMap,
    },
};
use kernel::prelude::*;

/// What all heaps rely on. The fields are dropped in this order, the reverse of their making.
pub(crate) struct Heaps {
    _keeper: Installed<KBox<Keeper>>,
    _list: Installed<Pin<KBox<lifecycle::List>>>,
    _directory: Installed<Pin<KBox<HeapDirectory>>>,
    _areas: Installed<KBox<PageMap<Area>>>,
    _callers: Installed<KBox<Pages>>,
}

impl Heaps {
    /// The result must outlive the watch on modules, and be dropped while caches can be destroyed.
    pub(crate) fn install(loading: &Loading) -> Result<Self> {
        let _callers = callers::install(loading)?;
        let _areas = areas::install(loading)?;
        let _directory = directory::install(loading)?;
        let _list = lifecycle::List::install(loading)?;
        Ok(Self {
            _keeper: keeper::install(lifecycle::tend, loading)?,
            _list,
            _directory,
            _areas,
            _callers,
        })
    }
}
