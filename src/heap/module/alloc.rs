// SPDX-License-Identifier: GPL-2.0

//! Allocating by size from a module's heap. Contexts as for a cache.

use super::{areas, ModuleHeap};
use crate::{
    account::Origin,
    heap::large,
    policy::{classes, shape::order_for},
    slab::Object,
    sys::{
        gfp::Gfp,
        kmalloc::{self, Wanted},
        page::MACHINE,
    },
};

impl ModuleHeap {
    /// Allocates `size` bytes for the code that returns to `caller`.
    #[inline(always)]
    pub(crate) fn malloc(&self, size: usize, gfp: Gfp, node: i32, caller: usize) -> Option<Object> {
        match classes::class_of(size).and_then(|class| self.classes.get(class)) {
            Some(cache) if !gfp.any(Gfp::DMA | Gfp::RECLAIMABLE) => {
                cache.alloc_for(caller, gfp, node, size)
            }
            _ => self.malloc_unusual(size, gfp, node, caller),
        }
    }

    #[cold]
    #[inline(never)]
    fn malloc_unusual(&self, size: usize, gfp: Gfp, node: i32, caller: usize) -> Option<Object> {
        self.alloc(Wanted::contiguous(size, gfp, node), caller)
    }

    /// [`Self::malloc`] for any request, without the shortcuts.
    pub(crate) fn alloc(&self, wanted: Wanted, caller: usize) -> Option<Object> {
        let Wanted { size, gfp, .. } = wanted;
        if size == 0 {
            return Some(Object::ZERO_SIZE);
        }
        let may_be_virtual = wanted.may_be_virtual && size > MACHINE.page_size;
        let first_try = if may_be_virtual {
            gfp.before_vmalloc()
        } else {
            gfp
        };
        let cache = classes::class_of(size).and_then(|class| self.classes.get_or_ask(class, gfp));
        let bytes = match cache {
            Some(cache) => cache.geometry().layout.size,
            None if size > MACHINE.largest_block() => size,
            None => MACHINE.page_size << order_for(size, &MACHINE),
        };

        self.admitted(caller, bytes, gfp, |origin| {
            let contiguous = match cache {
                Some(cache) => cache.alloc_admitted(caller, first_try, wanted.node, size),
                None => large::alloc(size, first_try, wanted.node)
                    .and_then(|block| self.blocks.track(block, origin)),
            };
            if contiguous.is_some() || !may_be_virtual {
                return contiguous;
            }
            let area = Object::from_kernel(wanted)?;
            self.track_area(&area, wanted, origin);
            Some(area)
        })
    }

    /// `kvrealloc` of a `vmalloc` area, which `resize` has the kernel do.
    pub(crate) fn resize_area(
        &self,
        wanted: Wanted,
        caller: usize,
        resize: impl FnOnce() -> Option<Object>,
    ) -> Option<Object> {
        self.admitted(caller, wanted.size, wanted.gfp, |origin| {
            let area = resize()?;
            // It is still counted with its old size, unless it has moved.
            drop(areas::take(area.address()));
            self.track_area(&area, wanted, origin);
            Some(area)
        })
    }

    /// Runs `alloc` if the rules allow `bytes` more, and counts any failure.
    fn admitted(
        &self,
        caller: usize,
        bytes: usize,
        gfp: Gfp,
        alloc: impl FnOnce(Origin) -> Option<Object>,
    ) -> Option<Object> {
        let origin = self.blocks.tracker.enter(caller);
        if !self.account.admit(origin, bytes, gfp) {
            return None;
        }
        let object = alloc(origin);
        if object.is_none() {
            self.account.failed(origin);
        }
        object
    }

    /// Counts what the kernel's `kvmalloc` gave. That is SLUB's, if pages have become free meanwhile.
    fn track_area(&self, area: &Object, wanted: Wanted, origin: Origin) {
        let (address, bytes) = (
            area.address(),
            wanted.size.next_multiple_of(MACHINE.page_size),
        );
        if !kmalloc::is_virtual(address) || !areas::track(self, address, bytes, origin, wanted.gfp)
        {
            self.account.left_to_slub.add();
        }
    }
}
