// SPDX-License-Identifier: GPL-2.0

//! Counts the `vmalloc` areas that `kvmalloc` has given to modules with a heap.
//!
//! The areas are the kernel's. Whoever frees one calls `vfree()` in the end, which is hooked.

use super::ModuleHeap;
use crate::{
    account::Tracker,
    slab::Mark,
    sys::{
        gfp::Gfp,
        global::{Global, Installed, Loading},
        page_map::PageMap,
    },
};
use kernel::{alloc::flags::GFP_ATOMIC, prelude::*, sync::Arc};

/// One area, which stays counted until this is dropped.
pub(crate) struct Area {
    tracker: Arc<Tracker>,
    mark: Mark,
    bytes: usize,
}

impl Drop for Area {
    fn drop(&mut self) {
        self.tracker.freed(self.mark, self.bytes);
    }
}

static AREAS: Global<PageMap<Area>> = Global::new();

/// The result must outlive every heap, and the hooks. May sleep.
pub(crate) fn install(loading: &Loading) -> Result<Installed<KBox<PageMap<Area>>>> {
    Ok(AREAS.install(KBox::new(PageMap::new()?, GFP_KERNEL)?, loading))
}

/// Counts a new area of `heap`. Says whether there was memory for that. Needs `may_lock`.
pub(super) fn track(heap: &ModuleHeap, address: usize, bytes: usize, mark: Mark, gfp: Gfp) -> bool {
    let (Some(areas), Ok(room)) = (AREAS.get(), KBox::new_uninit(GFP_ATOMIC | __GFP_NOWARN)) else {
        return false;
    };
    heap.blocks.tracker.allocated(mark, bytes);
    let area = Area {
        tracker: heap.blocks.tracker.clone(),
        mark,
        bytes,
    };
    areas.insert(address, KBox::write(room, area), gfp).is_ok()
}

/// Whether a heap counts an area at `address`. Any context.
pub(crate) fn contains(address: usize) -> bool {
    AREAS.get().is_some_and(|areas| areas.contains(address))
}

/// Takes the area at `address` out of the table, before it is freed. Needs `may_lock`.
pub(crate) fn take(address: usize) -> Option<KBox<Area>> {
    AREAS.get()?.remove(address)
}
