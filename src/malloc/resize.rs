// SPDX-License-Identifier: GPL-2.0

//! The size of a live allocation, and changing it. Contexts as for a cache.

use super::{
    calls::{free, malloc, report_foreign},
    large,
    target::Target,
};
use crate::{
    cache::Cache,
    lone::Lone,
    policy::classes::natural_alignment,
    slab::{Found, Large, Object, Pointer},
    sys::{
        checkers, context,
        gfp::{self, Gfp},
        kmalloc::Wanted,
        memory::Bytes,
        numa::ANY_NODE,
        page::Page,
    },
};

/// A live allocation of any kind.
enum Live {
    Object(&'static Cache, Found<'static>),
    Large(Large),
    Lone(Lone),
}

impl Live {
    /// With `report`, anything else is reported as the bad free that resizing it would be.
    fn of(pointer: Pointer, report: bool) -> Option<Self> {
        match Target::of(pointer) {
            Target::Slab(cache, pointer) => {
                let found = cache.geometry().find(pointer).ok()?;
                match found.check() {
                    Ok(()) => return Some(Self::Object(cache, found)),
                    Err(misuse) if report => cache.common().report_misuse(misuse, &found),
                    Err(_) => {}
                }
            }
            Target::Large(large) => match large.check() {
                Ok(()) => return Some(Self::Large(large)),
                Err(misuse) if report => large::report(misuse, &large),
                Err(_) => {}
            },
            Target::Lone(object) if object.is_live() => return Some(Self::Lone(object)),
            Target::Lone(object) if report => object.report_misuse(),
            Target::Foreign(address) if report => report_foreign(&large::STRAYS, address),
            Target::Nothing | Target::Lone(_) | Target::Foreign(_) => {}
        }
        None
    }

    fn into_pointer(self) -> Pointer {
        match self {
            Self::Object(_, found) => found.into_pointer(),
            Self::Large(large) => large.into_pointer(),
            Self::Lone(object) => object.into_pointer(),
        }
    }

    /// All that it has room for.
    fn room(&self) -> Bytes<'_> {
        match self {
            Self::Object(_, found) => found.slot.at(0, found.slot.layout.size),
            Self::Large(large) => large.bytes(),
            Self::Lone(object) => object.contents(),
        }
    }

    /// The part that is the client's: less than all, if a red zone lies within it.
    fn contents(&self) -> Bytes<'_> {
        if let Self::Object(cache, found) = self {
            if let Some(debugger) = cache.debugger() {
                return self.room().part(0..debugger.requested(found.slot));
            }
        }
        self.room()
    }

    /// Makes `size` bytes, which it has room for, the client's.
    fn resize(&self, size: usize, gfp: Gfp) {
        let zero = match self {
            Self::Object(cache, _) => cache.common().zeroing.on_alloc(gfp),
            Self::Large(_) => gfp.any(Gfp::ZERO) || gfp::init_on_alloc(),
            Self::Lone(_) => false,
        };
        if zero {
            // What is given up must be zero when it is taken again.
            self.contents().part(size..usize::MAX).fill(0);
        }
        match self {
            Self::Object(cache, found) => {
                if let Some(debugger) = cache.debugger() {
                    debugger.resize(found.slot, size, zero, cache.reporter());
                }
                cache.common().checkers.resized(found.slot, size);
            }
            Self::Large(large) => checkers::allow_only(large.bytes(), size),
            Self::Lone(object) => object.shrink(size),
        }
    }

    /// Moving a red zone takes the debugger's lock.
    fn may_resize(&self) -> bool {
        !matches!(self, Self::Object(cache, _) if cache.debugger().is_some()) || context::may_lock()
    }

    fn suits(&self, wanted: Wanted) -> bool {
        let Wanted {
            size, gfp, node, ..
        } = wanted;
        let room = self.room();
        let on_node =
            || Page::around(room.address()).is_some_and(|page| page.node().number() == node);
        size <= room.len()
            && wanted.align <= natural_alignment(room.address())
            && (node == ANY_NODE || !gfp.any(Gfp::THISNODE) || on_node())
            && self.may_resize()
    }
}

/// The usable size of a live allocation, all of which becomes the client's; 0 for anything else.
pub(crate) fn usable_size(pointer: Pointer) -> usize {
    Live::of(pointer, false).map_or(0, |live| {
        if live.may_resize() {
            // What a red zone covered must not be copied into memory that was asked for zeroed.
            live.resize(live.room().len(), Gfp::ZERO);
        }
        live.contents().len()
    })
}

/// Resizes an allocation, in place if it can. On failure, `pointer` stays the client's.
pub(crate) fn realloc(pointer: Pointer, size: usize, gfp: Gfp, node: i32) -> Option<Object> {
    let wanted = Wanted {
        align: natural_alignment(size),
        ..Wanted::contiguous(size, gfp, node)
    };
    // SAFETY: `malloc` gives that many bytes.
    unsafe { realloc_with(pointer, wanted, || malloc(size, gfp, node)) }
}

/// [`realloc`], with new memory from `alloc`. That is called before the old memory is freed.
///
/// # Safety
///
/// What `alloc` returns has `wanted.size` bytes.
pub(crate) unsafe fn realloc_with(
    pointer: Pointer,
    wanted: Wanted,
    alloc: impl FnOnce() -> Option<Object>,
) -> Option<Object> {
    if wanted.size == 0 || pointer.is_nothing() {
        let new = alloc();
        free(pointer);
        return new;
    }
    let old = Live::of(pointer, true)?;
    if old.suits(wanted) {
        old.resize(wanted.size, wanted.gfp);
        return old.into_pointer().into_object();
    }
    let new = alloc()?;
    // SAFETY: The memory is that large, and no client has it yet.
    unsafe { Bytes::new(new.address(), wanted.size) }.copy_from(old.contents());
    free(old.into_pointer());
    Some(new)
}
