// SPDX-License-Identifier: GPL-2.0

//! Allocating by size, and freeing by pointer alone. Contexts as for a cache.

use super::{
    classes::{CLASSES, SIZES},
    large::{self, STRAYS},
    target::Target,
};
use crate::{
    cache::{self, Cache, Fast},
    debug::{Fault, Reporter},
    lone::Lone,
    policy::classes,
    slab::{Deferred, Finish, Misuse, Object, Pointer, Tagged},
    sys::{gfp::Gfp, page::Page, trace},
};
use kernel::prelude::*;

/// Allocates from the size class with this index, whose objects must hold `size` bytes.
#[inline(always)]
pub(crate) fn malloc_in_class(size: usize, gfp: Gfp, node: i32, class: usize) -> Option<Object> {
    CLASSES.get(class)?.get()?.alloc(gfp, node, size)
}

/// Allocates `size` bytes, from a size class or as a block of pages.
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

/// Logs and counts the free of an address that lies in none of our pages.
pub(crate) fn report_foreign(reporter: &Reporter, address: usize) {
    let (fault, what) = match large::freed::has(address) {
        true => Fault::of(Misuse::DoubleFree),
        false => (Fault::ForeignFree, "free of a foreign pointer"),
    };
    reporter.elsewhere(fault, format_args!("{what}"), address);
}

/// Whether `address` lies in our pages. It is not followed.
#[inline]
pub(crate) fn owns(address: usize) -> bool {
    Tagged::around(address).is_some_and(|tagged| tagged.is_ours())
}

/// Frees an object of any cache, or a large allocation. Reports anything else but NULL.
#[inline(always)]
pub(crate) fn free(pointer: Pointer) {
    match Page::around(pointer.address()) {
        Some(page) => free_in(page, pointer, free_slow),
        None => free_slow(pointer),
    }
}

/// [`free`], given the page that `pointer` lies in. `slow` is [`free_slow`], or calls it.
#[inline(always)]
pub(crate) fn free_in(page: Page, pointer: Pointer, slow: fn(Pointer)) {
    match pointer.likely_cache(page).map(Fast::from) {
        Some(cache) => cache.free(page, pointer).unwrap_or_else(slow),
        None => free_with_any_id(pointer, page, slow),
    }
}

/// [`free_in`] for a cache that was made after a thousand others.
#[cold]
#[inline(never)]
fn free_with_any_id(pointer: Pointer, page: Page, slow: fn(Pointer)) {
    match pointer.any_likely_cache::<Cache>(page) {
        Some(cache) => cache.fast().free(page, pointer).unwrap_or_else(slow),
        None => slow(pointer),
    }
}

/// [`free`] whose fast path also takes the objects of a module's heap.
#[inline(always)]
pub(crate) fn free_any(pointer: Pointer) {
    match Page::around(pointer.address()) {
        Some(page) => free_any_in(page, pointer, free_slow),
        None => free_slow(pointer),
    }
}

/// [`free_any`], given the page that `pointer` lies in. `slow` gets what the fast path declines.
#[inline(always)]
pub(crate) fn free_any_in(page: Page, pointer: Pointer, slow: impl FnOnce(Pointer)) {
    match pointer.likely_cache(page).map(Fast::from) {
        Some(cache) => cache.free_any(page, pointer, slow),
        None => free_any_with_any_id(pointer, page, slow),
    }
}

/// [`free_any_in`] for a cache that was made after a thousand others.
#[cold]
#[inline(never)]
fn free_any_with_any_id(pointer: Pointer, page: Page, slow: impl FnOnce(Pointer)) {
    match pointer.any_likely_cache::<Cache>(page) {
        Some(cache) => cache.fast().free_any(page, pointer, slow),
        None => slow(pointer),
    }
}

/// All of [`free`], without the fast path.
#[cold]
#[inline(never)]
pub(crate) fn free_slow(pointer: Pointer) {
    match Target::of(pointer) {
        Target::Nothing => {}
        Target::Slab(cache, pointer) => cache.free_slow(pointer),
        Target::Large(large) => large::free(large),
        Target::Lone(object) => cache::free_lone(traced(object)),
        Target::Foreign(address) => report_foreign(&STRAYS, address),
    }
}

/// Passes the free of a lone object through the tracepoint.
fn traced(object: Lone) -> Lone {
    if trace::enabled() {
        let name = object.cache_id().and_then(|_| object.name());
        trace::free(name.unwrap_or(STRAYS.name).as_c_str(), object.address());
    }
    object
}

/// The first half of a deferred free, which [`Finisher`] completes. Reports what is not a live
/// allocation. Any context.
pub(crate) fn begin_free(pointer: Pointer) -> Option<Deferred<'static>> {
    match Target::of(pointer) {
        Target::Nothing => None,
        Target::Slab(cache, pointer) => cache.begin_free(pointer),
        Target::Large(large) => large::begin_free(large),
        Target::Lone(object) => traced(object).begin_free(),
        Target::Foreign(address) => {
            report_foreign(&STRAYS, address);
            None
        }
    }
}

/// [`free`] after a grace period, through the `rcu_head` at `offset`. Not from NMI.
pub(crate) fn free_after_grace_period(pointer: Pointer, offset: usize) {
    let name = match pointer.cache_around::<Cache>() {
        Some(cache) => cache.name(),
        None => &STRAYS.name,
    };
    if begin_free(pointer).is_some_and(|it| !it.after_grace_period::<Finisher>(offset)) {
        pr_err!(
            "{}: no room for an rcu_head at offset {offset}; the object leaks\n",
            name.as_str()
        );
    }
}

/// Finishes the deferred frees of all caches.
pub(crate) struct Finisher;

impl Finish for Finisher {
    fn finish(inside: Pointer) -> usize {
        match Target::of(inside) {
            Target::Slab(cache, inside) => {
                let bytes = cache.geometry().layout.size;
                cache.finish_free(inside);
                bytes
            }
            Target::Large(large) => {
                let bytes = large.page().bytes();
                large::finish_free(large);
                bytes
            }
            Target::Lone(object) => object.finish_free(),
            Target::Nothing | Target::Foreign(_) => 0,
        }
    }
}
