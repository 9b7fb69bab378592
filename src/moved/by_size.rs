// SPDX-License-Identifier: GPL-2.0

//! Allocating by size from a module's heap. Contexts as for a cache.

use super::{areas, ModuleHeap};
use crate::{
    attach::{self, Extent},
    cache::Cache,
    policy::{classes, shape::order_for},
    slab::{Mark, Object},
    sys::{
        gfp::Gfp,
        kmalloc::{self, Wanted},
        page::MACHINE,
    },
};

kernel::prelude::static_assert!(classes::SIZES.len() <= 16);

impl ModuleHeap {
    /// Allocates `size` bytes for the code that returns to `caller`.
    #[inline(always)]
    pub(crate) fn malloc(&self, size: usize, gfp: Gfp, node: i32, caller: usize) -> Option<Object> {
        match self.class_for(size) {
            Some(cache) if !gfp.any(Gfp::DMA | Gfp::RECLAIMABLE) => {
                cache.alloc_for(caller, gfp, node, size)
            }
            _ => self.malloc_unusual(size, gfp, node, caller),
        }
    }

    /// The ordinary class for `size`, if it exists.
    #[inline(always)]
    fn class_for(&self, size: usize) -> Option<&Cache> {
        // The remainder changes nothing, and spares the check of the bound.
        self.classes.get(classes::class_of(size)? % 16)
    }

    #[cold]
    #[inline(never)]
    fn malloc_unusual(&self, size: usize, gfp: Gfp, node: i32, caller: usize) -> Option<Object> {
        self.alloc(Wanted::contiguous(size, gfp, node), caller)
    }

    /// [`Self::malloc`] for any request, without the shortcuts.
    pub(crate) fn alloc(&self, mut wanted: Wanted, caller: usize) -> Option<Object> {
        if wanted.size == 0 {
            return Some(Object::ZERO_SIZE);
        }
        wanted.gfp = self.blocks.checks.check_context(wanted.gfp);
        if self.account.rules.is_uncharged {
            wanted.gfp = wanted.gfp.without(Gfp::ACCOUNT);
        }
        let Wanted { size, gfp, .. } = wanted;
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

        self.admitted(caller, bytes, gfp, |mark| {
            let contiguous = match cache {
                Some(cache) => {
                    let mark = cache.tracker()?.enter(caller, gfp);
                    cache.alloc_admitted(mark, first_try, wanted.node, size)
                }
                None => self.blocks.alloc(size, first_try, wanted.node, mark),
            };
            if contiguous.is_some() || !may_be_virtual {
                return contiguous;
            }
            let area = Object::from_kernel(wanted)?;
            self.track_area(&area, wanted, mark);
            Some(area)
        })
    }

    /// `kvrealloc` of the `vmalloc` area at `address`, which `resize` has the kernel do.
    pub(crate) fn resize_area(
        &self,
        address: usize,
        wanted: Wanted,
        caller: usize,
        resize: impl FnOnce() -> Option<Object>,
    ) -> Option<Object> {
        let growth = wanted.size.saturating_sub(areas::size_of(address));
        self.admitted(caller, growth, wanted.gfp, |mark| {
            let area = resize()?;
            if area.address() == address {
                areas::untrack(address);
            }
            self.track_area(&area, wanted, mark);
            Some(area)
        })
    }

    /// Runs `alloc` if the rules allow `bytes` more, and counts any failure.
    fn admitted(
        &self,
        caller: usize,
        bytes: usize,
        gfp: Gfp,
        alloc: impl FnOnce(Mark) -> Option<Object>,
    ) -> Option<Object> {
        let mark = self.blocks.tracker.enter(caller, gfp);
        if !self.blocks.tracker.admit(mark, bytes, gfp) {
            return None;
        }
        let object = alloc(mark);
        if object.is_none() {
            self.blocks.tracker.failed(mark);
        }
        object
    }

    /// Counts what the kernel's `kvmalloc` gave. That is SLUB's, if pages have become free meanwhile.
    fn track_area(&self, area: &Object, wanted: Wanted, mark: Mark) {
        let (address, bytes) = (
            area.address(),
            wanted.size.next_multiple_of(MACHINE.page_size),
        );
        if kmalloc::is_virtual(address) && areas::track(self, address, bytes, mark) {
            attach::heap_allocated(&self.account, address, bytes, Extent::Area, wanted.gfp);
        } else {
            self.account.left_to_slub.add();
        }
    }
}
