// SPDX-License-Identifier: GPL-2.0

//! Allocating and freeing for a module's heap, which counts each object under its call site.
//!
//! These are the paths of `fast.rs` with a mark added. Every live object of such a cache has a mark,
//! because the plain fast paths decline it, and the slow paths count it. Any context.
//!
//! A fast path here calls nothing, and leaves by a jump. So it needs no stack frame.

use super::{common::is_watched, fast::fill_in_turns, Cache, Fast, Route};
use crate::{
    account::{Account, Tracker},
    attach::{self, Extent},
    lone::Lone,
    policy::{
        layout::SlotLayout,
        magazine::{zeroed_batch, MAX_INITIAL},
    },
    slab::{Mark, Object, Pointer, Pointers, Slot, SlotView, State},
    sys::{checkers::LOCKDEP, gfp::Gfp, numa::ANY_NODE, page::Page, stack},
};
use core::{mem::MaybeUninit, ptr, sync::atomic::Ordering::Relaxed};

impl Route {
    /// [`Cache::alloc`] for the route's call site.
    #[inline(always)]
    pub(crate) fn alloc(&self, gfp: Gfp, node: i32, requested: usize) -> Option<Object> {
        gfp.check_context();
        let (cache, account) = (self.cache(), self.account());
        if is_watched() || account.rules.any() {
            return self.alloc_ruled(gfp, requested, node);
        }
        let Some(slot) = self.fast().magazines.pop_to_mark(node) else {
            return self.alloc_slow(gfp, requested, node);
        };
        if account.allocated(&self.counts, cache.geometry().layout.size) {
            return self.hand_out_settled(gfp, slot);
        }
        cache.hand_out(slot, gfp, self.marker())
    }

    /// What makes a slot of the route's cache live.
    #[inline(always)]
    fn marker(&self) -> impl Fn(Slot) -> Object {
        let mark = self.mark;
        // SAFETY: The route's cache has a tracker, and so marks.
        move |slot| unsafe { slot.hand_out_marked(mark) }
    }

    #[cold]
    #[inline(never)]
    fn hand_out_settled(&self, gfp: Gfp, slot: Slot) -> Option<Object> {
        self.account().settle();
        self.cache().hand_out(slot, gfp, self.marker())?.hidden()
    }

    #[cold]
    #[inline(never)]
    fn alloc_slow(&self, gfp: Gfp, requested: usize, node: i32) -> Option<Object> {
        self.cache().alloc_marked(self.mark, gfp, node, requested)
    }

    /// [`Self::alloc`] under rules. A heap that is attached or samples comes here for each object, and
    /// seldom needs more than the magazine.
    #[cold]
    #[inline(never)]
    fn alloc_ruled(&self, gfp: Gfp, requested: usize, node: i32) -> Option<Object> {
        let (cache, account) = (self.cache(), self.account());
        let is_quick = !is_watched() && account.rules.passes_next();
        let Some(slot) = is_quick
            .then(|| self.fast().magazines.pop_to_mark(node))
            .flatten()
        else {
            return self.alloc_slow(gfp, requested, node);
        };
        account.rules.count_passed();
        if account.allocated(&self.counts, cache.geometry().layout.size) {
            account.settle();
        }
        let object = cache.hand_out(slot, gfp, self.marker())?;
        let SlotLayout { size, stride, .. } = cache.geometry().layout;
        attach::heap_slot_allocated(account, (object.address(), stride), size, gfp);
        Some(object)
    }

    /// [`Cache::alloc_bulk`] for the route's call site.
    pub(crate) fn alloc_bulk(&self, gfp: Gfp, objects: &mut [MaybeUninit<Object>]) -> usize {
        gfp.check_context();
        let pop_many = |rest: &mut _| self.pop_many(gfp, rest);
        fill_in_turns(objects, pop_many, || self.alloc(gfp, ANY_NODE, 0))
    }

    #[inline(always)]
    fn pop_many(&self, gfp: Gfp, objects: &mut [MaybeUninit<Object>]) -> usize {
        let (Fast { cache, magazines }, account) = (self.fast(), self.account());
        if is_watched() || account.rules.any() {
            return 0;
        }
        let (geometry, marker) = (cache.geometry(), self.marker());
        let count = if cache.common().zeroing.on_alloc(gfp) {
            let hand_out = |slot: Slot| marker(slot.zeroed(geometry));
            magazines.pop_many_to_mark(objects, zeroed_batch(geometry.layout.size), hand_out)
        } else {
            magazines.pop_many_to_mark(objects, MAX_INITIAL, marker)
        };
        if account.allocated_many(&self.counts, count, geometry.layout.size) {
            account.settle();
        }
        count
    }

    /// Frees an object of the route's cache, or else passes it to `slow`.
    #[inline(always)]
    pub(crate) fn free(&self, page: Page, pointer: Pointer, slow: impl FnOnce(Pointer)) {
        // SAFETY: The route's cache has a tracker, with this account.
        unsafe { self.fast().free_marked(self.account(), page, pointer, slow) }
    }
}

impl Cache {
    /// Its link to a module's heap, if it is part of one.
    #[inline(always)]
    pub(crate) fn tracker(&self) -> Option<&Tracker> {
        self.common().tracker.as_deref()
    }

    /// The route from `caller`, if the cache is part of a heap and that is quick to find.
    #[inline(always)]
    fn known_route(&self, caller: usize) -> Option<&Route> {
        // SAFETY: The routes of a tracker are removed only when its cache is destroyed.
        unsafe { Route::find(self.tracker()?.address(), caller) }
    }

    #[cold]
    fn new_route(&self, caller: usize, gfp: Gfp) -> Option<&Route> {
        let tracker = self.tracker().filter(|_| !self.callbacks().is_closed())?;
        // A tracer's trampoline never gets a route, so it always comes this far.
        let caller = stack::untraced(caller);
        // SAFETY: `registry::destroy` removes the routes of the tracker, after it has closed the cache.
        unsafe { Route::add((tracker.address(), caller), self, caller, gfp, Gfp::NONE) }
    }

    /// [`Self::alloc`] for the code that returns to `caller`.
    #[inline(always)]
    pub(crate) fn alloc_for(
        &self,
        caller: usize,
        gfp: Gfp,
        node: i32,
        requested: usize,
    ) -> Option<Object> {
        match self.known_route(caller) {
            Some(route) => route.alloc(gfp, node, requested),
            None => self.alloc_unrouted(caller, gfp, node, requested),
        }
    }

    #[cold]
    #[inline(never)]
    fn alloc_unrouted(
        &self,
        caller: usize,
        gfp: Gfp,
        node: i32,
        requested: usize,
    ) -> Option<Object> {
        match self.new_route(caller, gfp) {
            Some(route) => route.alloc_ruled(gfp, requested, node),
            None => self.alloc_for_slow(caller, gfp, node, requested),
        }
    }

    /// All of [`Self::alloc_for`], without a route. A `caller` of 0 stands for an unknown one.
    #[cold]
    #[inline(never)]
    pub(crate) fn alloc_for_slow(
        &self,
        caller: usize,
        gfp: Gfp,
        node: i32,
        requested: usize,
    ) -> Option<Object> {
        match self.tracker() {
            Some(tracker) => self.alloc_marked(tracker.enter(caller, gfp), gfp, node, requested),
            None => self.alloc(gfp, node, requested),
        }
    }

    /// The slow path of an allocation whose `mark` is known. It asks the heap's rules.
    #[inline(never)]
    fn alloc_marked(&self, mark: Mark, gfp: Gfp, node: i32, requested: usize) -> Option<Object> {
        let tracker = self.tracker()?;
        if !tracker.admit(mark, self.geometry().layout.size, gfp) {
            return None;
        }
        let object = self.alloc_admitted(mark, gfp, node, requested);
        if object.is_none() {
            tracker.failed(mark);
        }
        object
    }

    /// [`Self::alloc_for`] for a caller that has asked the heap's rules, and will count a failure.
    /// `mark` is from this cache's tracker.
    pub(crate) fn alloc_admitted(
        &self,
        mark: Mark,
        gfp: Gfp,
        node: i32,
        requested: usize,
    ) -> Option<Object> {
        gfp.check_context();
        let object = self.alloc_unmarked(gfp, node, requested)?;
        self.track(&object, Some(mark), gfp);
        Some(object)
    }

    /// Counts a new object in the cache's heap, if it has one: under `mark`, or else as `<other>`.
    pub(super) fn track(&self, object: &Object, mark: Option<Mark>, gfp: Gfp) {
        if let Some(tracker) = self.tracker() {
            let mark = mark.unwrap_or_else(|| tracker.enter(0, gfp));
            let SlotLayout { size, stride, .. } = self.geometry().layout;
            if self.common().lone.is_some() && Lone::track(object, mark, size, gfp) {
                return;
            }
            self.geometry().mark(object, mark);
            tracker.allocated(mark, size);
            let extent = Extent::Slot { stride };
            attach::heap_allocated(&tracker.account, object.address(), size, extent, gfp);
        }
    }

    /// Notes that the object in `slot` must never be moved. One that has a mark keeps its call site.
    /// May sleep.
    pub(super) fn pin(&self, slot: SlotView<'_>) {
        let (Some(tracker), Some(mark)) = (self.tracker(), slot.current_mark()) else {
            return slot.pin();
        };
        if let Some(pinned) = tracker.pinned(mark) {
            slot.replace_mark(mark, pinned);
        }
    }

    /// Whether [`Self::pin`] was called for the object in `slot`.
    pub(super) fn is_pinned(&self, slot: SlotView<'_>) -> bool {
        match (self.tracker(), slot.current_mark()) {
            (Some(tracker), Some(mark)) => tracker.is_pinned(mark),
            _ => slot.is(State::Pinned),
        }
    }

    /// [`Self::alloc_bulk`] for the code that returns to `caller`.
    pub(crate) fn alloc_bulk_for(
        &self,
        caller: usize,
        gfp: Gfp,
        objects: &mut [MaybeUninit<Object>],
    ) -> usize {
        if self.tracker().is_none() {
            return self.alloc_bulk(gfp, objects);
        }
        if let Some(route) = (self.known_route(caller)).or_else(|| self.new_route(caller, gfp)) {
            return route.alloc_bulk(gfp, objects);
        }
        let new_objects = core::iter::from_fn(|| self.alloc_for_slow(caller, gfp, ANY_NODE, 0));
        let rooms = objects.iter_mut().zip(new_objects);
        rooms.map(|(room, object)| room.write(object)).count()
    }

    /// [`Self::free`] whose fast path also takes the objects of a module's heap.
    #[inline(always)]
    pub(crate) fn free_any(&self, pointer: Pointer) {
        let slow = |pointer| self.free_slow(pointer);
        match Page::around(pointer.address()) {
            Some(page) => self.fast().free_any(page, pointer, slow),
            None => slow(pointer),
        }
    }

    /// Makes [`Fast::free_any`] pass on every object of this cache of a heap from now on.
    pub(crate) fn end_quick_frees(&self) {
        self.common().quick_account.store(ptr::null_mut(), Relaxed);
    }

    /// Frees each of `pointers` that a fast path takes, and passes the others to `slow`.
    #[inline(always)]
    pub(crate) fn free_bulk_any(&self, mut pointers: Pointers<'_>, slow: impl Fn(Pointer)) {
        while !pointers.is_empty() {
            // lockdep must see each object, which `slow` shows it.
            let is_plain = !is_watched() && !LOCKDEP;
            let account = self.tracker().map(|tracker| &*tracker.account);
            if let Some(account) = account.filter(|it| is_plain && !it.rules.records_stacks()) {
                // SAFETY: A cache with a tracker has marks.
                unsafe {
                    self.magazines()
                        .push_many_marked(self.geometry(), &mut pointers, account)
                };
            }
            if let Some(declined) = pointers.pop() {
                slow(declined);
            }
        }
    }
}

impl Fast<'_> {
    /// Frees `pointer`, which lies in `page`, if a fast path can. Otherwise passes it to `slow`.
    #[inline(always)]
    pub(crate) fn free_any(self, page: Page, pointer: Pointer, slow: impl FnOnce(Pointer)) {
        // SAFETY: The pointer is null, or that of the account which the cache's tracker keeps.
        match unsafe { self.cache.common().quick_account.load(Relaxed).as_ref() } {
            // SAFETY: As above.
            Some(account) => unsafe { self.free_marked(account, page, pointer, slow) },
            None => free_unmarked(pointer, self.cache, page, slow),
        }
    }

    /// # Safety
    ///
    /// The cache has a tracker, whose account is `account`.
    #[inline(always)]
    unsafe fn free_marked(
        self,
        account: &Account,
        page: Page,
        pointer: Pointer,
        slow: impl FnOnce(Pointer),
    ) {
        if is_watched() {
            return slow(pointer);
        }
        let Self { cache, magazines } = self;
        // SAFETY: The requirement is the same, and a cache with a tracker has marks.
        unsafe {
            if account.rules.records_stacks() {
                return free_recorded(pointer, cache, account, page, slow);
            }
            (magazines.push_marked(cache.geometry(), page, pointer, account, || {}))
                .unwrap_or_else(slow)
        }
    }
}

#[cold]
#[inline(never)]
fn free_unmarked(pointer: Pointer, cache: &Cache, page: Page, slow: impl FnOnce(Pointer)) {
    cache.fast().free(page, pointer).unwrap_or_else(slow)
}

/// [`Fast::free_marked`] for an attached heap.
///
/// # Safety
///
/// As for that function.
#[cold]
#[inline(never)]
unsafe fn free_recorded(
    pointer: Pointer,
    cache: &Cache,
    account: &Account,
    page: Page,
    slow: impl FnOnce(Pointer),
) {
    let (magazines, address) = (cache.magazines(), pointer.address());
    let forget_stack = || attach::heap_freed(account, address);
    // SAFETY: The requirement is the same, and a cache with a tracker has marks.
    unsafe { magazines.push_marked(cache.geometry(), page, pointer, account, forget_stack) }
        .unwrap_or_else(slow)
}
