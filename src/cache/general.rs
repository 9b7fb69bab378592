// SPDX-License-Identifier: GPL-2.0

//! Allocation by size, and freeing by pointer alone. Contexts as for a cache.

use super::{large, Cache, Spec};
use crate::{
    debug::Fault,
    policy::{
        classes::{self, natural_alignment},
        flags::Flags,
        name::Name,
        refusal::Refusal,
    },
    slab::{Callbacks, Finish, Found, Large, Object, Pointer, Tagged},
    sys::{
        checkers, context,
        gfp::{self, Gfp},
        global::Global,
        memory::Bytes,
        numa::ANY_NODE,
        page::{self, Page},
    },
};

pub(crate) use large::STRAYS;

const SIZES: usize = classes::SIZES.len();

/// The size classes, and then the same again for `ZONE_DMA`.
pub(crate) static CLASSES: [Global<Cache>; 2 * SIZES] = [const { Global::new() }; 2 * SIZES];

/// The requests for [`CLASSES`], in order.
pub(crate) fn class_specs() -> impl Iterator<Item = Result<Spec, Refusal>> {
    let families = [("kmalloc", Flags::NONE), ("dma-kmalloc", Flags::CACHE_DMA)];
    families.into_iter().flat_map(|(family, flags)| {
        classes::SIZES.into_iter().map(move |size| {
            let (number, unit) = if size < 1024 {
                (size, "")
            } else {
                (size / 1024, "k")
            };
            Ok(Spec {
                name: Name::new(family.as_bytes())?.extended(format_args!("-{number}{unit}"))?,
                size,
                align: natural_alignment(size).max(page::kmalloc_align()),
                flags,
                usersize: size,
                limit: 0,
                reserve: 0,
                callbacks: Callbacks::none(),
            })
        })
    })
}

/// `class` is an index in [`CLASSES`] whose objects hold `size` bytes.
#[inline(always)]
pub(crate) fn malloc_in_class(size: usize, gfp: Gfp, node: i32, class: usize) -> Option<Object> {
    CLASSES.get(class)?.get()?.alloc(gfp, node, size)
}

#[inline(always)]
pub(crate) fn malloc(size: usize, gfp: Gfp, node: i32) -> Option<Object> {
    match classes::class_of(size) {
        Some(class) if !gfp.any(Gfp::DMA) => malloc_in_class(size, gfp, node, class),
        _ => malloc_unusual(size, gfp, node),
    }
}

#[cold]
#[inline(never)]
fn malloc_unusual(size: usize, gfp: Gfp, node: i32) -> Option<Object> {
    match classes::class_of(size) {
        Some(class) => malloc_in_class(size, gfp, node, SIZES + class),
        None if size == 0 => Some(Object::ZERO_SIZE),
        None => large::alloc(size, gfp, node),
    }
}

/// What a pointer points into.
enum Target {
    Nothing,
    Slab(&'static Cache, Pointer),
    Large(Large),
    Foreign(usize),
}

impl Target {
    fn of(pointer: Pointer) -> Self {
        if pointer.is_nothing() {
            return Self::Nothing;
        }
        match Tagged::around(pointer.address()).and_then(|tagged| pointer.owner(tagged)) {
            Some(cache) => Self::Slab(cache, pointer),
            None => Large::find(pointer).map_or_else(|it| Self::Foreign(it.address()), Self::Large),
        }
    }
}

fn report_foreign(address: usize) {
    STRAYS.elsewhere(
        Fault::ForeignFree,
        format_args!("free of a foreign pointer"),
        address,
    );
}

/// Whether `pointer` lies in our pages. It is not followed.
pub(crate) fn owns(address: usize) -> bool {
    Tagged::around(address).is_some_and(|tagged| tagged.has_owner())
}

#[inline(always)]
pub(crate) fn free(pointer: Pointer) {
    match Page::around(pointer.address()) {
        Some(page) => free_in(page, pointer.likely_owner(page), pointer),
        None => free_slow(pointer),
    }
}

/// [`free`], given the page that `pointer` lies in and a guess at its cache.
#[inline(always)]
pub(crate) fn free_in(page: Page, cache: Option<&Cache>, pointer: Pointer) {
    let declined = match cache {
        Some(cache) => cache.push(page, pointer),
        None => Err(pointer),
    };
    declined.unwrap_or_else(free_slow);
}

#[cold]
#[inline(never)]
pub(crate) fn free_slow(pointer: Pointer) {
    match Target::of(pointer) {
        Target::Nothing => {}
        Target::Slab(cache, pointer) => cache.free_slow(pointer),
        Target::Large(large) => large::free(large, None),
        Target::Foreign(address) => report_foreign(address),
    }
}

/// The object has an `rcu_head` at `offset`. Not from NMI.
pub(crate) fn free_after_grace_period(pointer: Pointer, offset: usize) {
    match Target::of(pointer) {
        Target::Nothing => {}
        Target::Slab(cache, pointer) => cache.free_after_grace_period(pointer, offset),
        Target::Large(large) => large::free(large, Some(offset)),
        Target::Foreign(address) => report_foreign(address),
    }
}

/// Finishes the deferred frees of all caches.
pub(super) struct Finisher;

impl Finish for Finisher {
    fn finish(inside: Pointer) {
        match Target::of(inside) {
            Target::Slab(cache, inside) => cache.finish_free(inside),
            Target::Large(large) => large.take_deferred().into_iter().for_each(large::release),
            Target::Nothing | Target::Foreign(_) => {}
        }
    }
}

/// A live allocation of either kind.
enum Live {
    Object(&'static Cache, Found<'static>),
    Large(Large),
}

impl Live {
    /// With `report`, anything else is reported as the bad free that resizing it would be.
    fn of(pointer: Pointer, report: bool) -> Option<Self> {
        match Target::of(pointer) {
            Target::Slab(cache, pointer) => {
                let found = cache.geometry.find(pointer).ok()?;
                found
                    .check()
                    .map_err(|misuse| report.then(|| cache.report_misuse(misuse, &found)))
                    .ok()?;
                Some(Self::Object(cache, found))
            }
            Target::Large(large) => {
                let start = large.page().address();
                large
                    .check()
                    .map_err(|misuse| report.then(|| large::report(misuse, start, large.offset)))
                    .ok()?;
                Some(Self::Large(large))
            }
            Target::Foreign(address) if report => {
                report_foreign(address);
                None
            }
            Target::Nothing | Target::Foreign(_) => None,
        }
    }

    /// All that it has room for.
    fn room(&self) -> Bytes<'_> {
        match self {
            Self::Object(_, found) => found.slot.at(0, found.slot.layout.size),
            Self::Large(large) => large.bytes(),
        }
    }

    /// The part that is its owner's: less than all, if a red zone lies within it.
    fn contents(&self) -> Bytes<'_> {
        let debugged =
            |cache: &Cache, found: &Found<'_>| Some(cache.debugger.as_ref()?.requested(found.slot));
        match self {
            Self::Object(cache, found) => self
                .room()
                .part(0..debugged(cache, found).unwrap_or(usize::MAX)),
            Self::Large(_) => self.room(),
        }
    }

    /// Makes `size` bytes, which it has room for, its owner's.
    fn resize(&self, size: usize, gfp: Gfp) {
        let zero = match self {
            Self::Object(cache, _) => cache.zeroing.on_alloc(gfp),
            Self::Large(_) => gfp.any(Gfp::ZERO) || gfp::init_on_alloc(),
        };
        if zero {
            // What is given up must be zero when it is taken again.
            self.contents().part(size..usize::MAX).fill(0);
        }
        match self {
            Self::Object(cache, found) => {
                cache
                    .debugger
                    .as_ref()
                    .inspect(|it| it.resize(found.slot, size, zero, &cache.reporter));
                cache.checkers.resized(found.slot, size);
            }
            Self::Large(large) => checkers::allow_only(large.bytes(), size),
        }
    }

    /// Moving a red zone takes the debugger's lock.
    fn may_resize(&self) -> bool {
        !matches!(self, Self::Object(cache, _) if cache.debugger.is_some()) || context::may_lock()
    }

    fn suits(&self, size: usize, gfp: Gfp, node: i32) -> bool {
        let room = self.room();
        let on_node =
            || Page::around(room.address()).is_some_and(|page| page.node().number() == node);
        size <= room.len()
            && natural_alignment(size) <= natural_alignment(room.address())
            && (node == ANY_NODE || !gfp.any(Gfp::THISNODE) || on_node())
            && self.may_resize()
    }
}

/// The usable size of a live allocation, all of which becomes its owner's; 0 for anything else.
pub(crate) fn usable_size(pointer: Pointer) -> usize {
    Live::of(pointer, false).map_or(0, |live| {
        if live.may_resize() {
            live.resize(live.room().len(), Gfp::NONE);
        }
        live.contents().len()
    })
}

/// On failure, `pointer` stays its owner's.
pub(crate) fn realloc(pointer: Pointer, size: usize, gfp: Gfp, node: i32) -> Option<Object> {
    if size == 0 || pointer.is_nothing() {
        free(pointer);
        return malloc(size, gfp, node);
    }
    let old = Live::of(pointer.alias(), true)?;
    if old.suits(size, gfp, node) {
        old.resize(size, gfp);
        return pointer.into_object();
    }
    let moved = malloc(size, gfp, node)?;
    Live::of(moved.alias(), false)?
        .contents()
        .part(0..size)
        .copy_from(old.contents());
    free(pointer);
    Some(moved)
}
