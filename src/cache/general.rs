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
    slab::{Callbacks, Finish, Large, Object, Pointer, Tagged},
    sys::{
        gfp::Gfp,
        global::Global,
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
pub(super) enum Target {
    Nothing,
    Slab(&'static Cache, Pointer),
    Large(Large),
    Foreign(usize),
}

impl Target {
    pub(super) fn of(pointer: Pointer) -> Self {
        if pointer.is_nothing() {
            return Self::Nothing;
        }
        match Tagged::around(pointer.address()).and_then(|tagged| pointer.owner(tagged)) {
            Some(cache) => Self::Slab(cache, pointer),
            None => Large::find(pointer).map_or_else(|it| Self::Foreign(it.address()), Self::Large),
        }
    }
}

pub(super) fn report_foreign(address: usize) {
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
