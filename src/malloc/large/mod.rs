// SPDX-License-Identifier: GPL-2.0

//! Requests beyond the size classes, which get a block of pages each. Contexts as for a cache.
//!
//! `classes` counts all blocks by size, and `blocks` those of one module's heap. `slab::Large` is
//! the token for one block.

mod blocks;
mod classes;

pub(crate) use blocks::Blocks;
pub(crate) use classes::{LargeClass, LargeStamps};

use crate::{
    cache::{self, Placement, TOTAL_PAGES},
    debug::Reporter,
    policy::{name::Name, shape::order_for},
    slab::{Deferred, Large, Mark, Misuse, Object},
    sys::{
        checkers, context,
        gfp::Gfp,
        page::{Block, MACHINE},
        trace,
    },
};
use core::sync::atomic::Ordering::Relaxed;
use kernel::sync::rcu;

/// Reports the bad frees that concern no cache.
pub(crate) static STRAYS: Reporter = Reporter::new(Name::MALLOC, None);

/// Allocates the smallest block of pages that holds `size` bytes.
#[inline(never)]
pub(crate) fn alloc(size: usize, gfp: Gfp, node: i32) -> Option<Object> {
    if size > MACHINE.largest_block() || !context::may_lock() {
        return None;
    }
    let kept = Gfp::ZERO | Gfp::DMA | Gfp::THISNODE | Gfp::ACCOUNT;
    let order = order_for(size, &MACHINE);
    let block = Block::allocate(
        Placement::new(gfp, node)?.first,
        gfp.effort() | (gfp & kept),
        order,
    );
    let pointer = block.and_then(|block| {
        TOTAL_PAGES.fetch_add(1 << order, Relaxed);
        LargeClass::add(block.page());
        block.page().count_in_meminfo(false, 1);
        checkers::allow_only(block.bytes(), size);
        checkers::register(block.bytes(), true, gfp);
        Large::hand_out(block)
    });
    if trace::enabled() {
        let address = pointer.as_ref().map_or(0, Object::address);
        trace::alloc(
            STRAYS.name.as_c_str(),
            address,
            (size, MACHINE.page_size << order),
            gfp,
            node,
            gfp.any(Gfp::ACCOUNT),
        );
    }
    pointer
}

/// Frees at once where that is possible, and otherwise has a worker do it. Any context.
pub(super) fn free(large: Large) {
    if !context::may_lock() {
        return begin_free(large).into_iter().for_each(cache::free_later);
    }
    if let Some(block) = end_life(large, Large::take, Blocks::freed) {
        release(block);
    }
}

/// The first half of a deferred free. Reports what is no live allocation. Any context.
pub(super) fn begin_free(large: Large) -> Option<Deferred<'static>> {
    end_life(large, Large::defer, Blocks::deferred)
}

/// The second half of a deferred free. Needs `may_lock`.
pub(super) fn finish_free(large: Large) {
    let reading = rcu::read_lock();
    let (blocks, order) = (Blocks::counting(&large, &reading), large.page().order());
    if let Some(block) = large.take_deferred() {
        release(block);
        if let Some(blocks) = blocks {
            blocks.finished(order);
        }
    }
}

/// Traces the free that `take` does, and then reports it, or has `count` tell its heap.
fn end_life<T>(
    large: Large,
    take: impl FnOnce(Large) -> Result<T, Misuse>,
    count: impl FnOnce(&Blocks, Mark, u32),
) -> Option<T> {
    let reading = rcu::read_lock();
    let (subject, order) = (Subject::of(&large, &reading), large.page().order());
    if trace::enabled() {
        trace::free(STRAYS.name.as_c_str(), subject.start + subject.offset);
    }
    let taken = take(large).map_err(|misuse| subject.report(misuse)).ok()?;
    if let Some((blocks, mark)) = subject.counted_in {
        count(blocks, mark, order);
    }
    Some(taken)
}

/// Reports a bad free of `large`.
pub(super) fn report(misuse: Misuse, large: &Large) {
    Subject::of(large, &rcu::read_lock()).report(misuse);
}

/// What has to be read from an allocation before it is freed.
struct Subject<'a> {
    start: usize,
    offset: usize,
    counted_in: Option<(&'a Blocks, Mark)>,
}

impl<'a> Subject<'a> {
    fn of(large: &Large, reading: &'a rcu::Guard) -> Self {
        Self {
            start: large.page().address(),
            offset: large.offset,
            counted_in: Blocks::counting(large, reading).zip(large.mark()),
        }
    }

    fn report(&self, misuse: Misuse) {
        let (reporter, mark) = match self.counted_in {
            Some((blocks, mark)) => (&blocks.reporter, Some(mark)),
            None => (&STRAYS, None),
        };
        reporter.misuse(misuse, self.start, self.offset as isize, None, mark);
    }
}

/// Gives the block of a freed allocation back to the page allocator. Needs `may_lock`.
fn release(block: Block) {
    checkers::unregister(block.page().address());
    block.page().count_in_meminfo(false, -1);
    LargeClass::remove(block.page());
    TOTAL_PAGES.fetch_sub(1 << block.page().order(), Relaxed);
}
