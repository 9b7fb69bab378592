// SPDX-License-Identifier: GPL-2.0

//! Requests beyond the size classes, which get a block of pages each. Contexts as for a cache.
//!
//! `classes` counts all blocks by size, and `blocks` those of one module's heap. `slab::Large` is
//! the token for one block. With debugging options, `checked` makes a lone object instead.

mod blocks;
mod checked;
mod classes;
pub(super) mod freed;

pub(crate) use blocks::Blocks;
pub(crate) use checked::SharedChecks;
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
use checked::Checks;
use core::sync::atomic::Ordering::Relaxed;
use kernel::sync::rcu;

/// Reports the bad frees that concern no cache.
pub(crate) static STRAYS: Reporter = Reporter::new(Name::MALLOC, None);

/// Allocates `size` bytes for a client without a heap, with the checks that `debug=` asks for.
#[inline(never)]
pub(crate) fn alloc(size: usize, gfp: Gfp, node: i32) -> Option<Object> {
    let Some(checks) = Checks::shared(size.min(MACHINE.largest_block())) else {
        return alloc_plain(size, gfp, node);
    };
    let gfp = checks.check_context(gfp);
    match checks.alloc(size, gfp, node) {
        Some(object) => object.into_object(),
        None => alloc_plain(size, gfp, node),
    }
}

/// Takes a block from the page allocator, and counts its memory. Needs `may_lock`.
fn new_block(order: u32, gfp: Gfp, node: i32) -> Option<Block> {
    let kept = Gfp::ZERO | Gfp::DMA | Gfp::THISNODE | Gfp::ACCOUNT;
    let node = Placement::new(gfp, node)?.first;
    let block = Block::allocate(node, gfp.effort() | (gfp & kept), order)?;
    TOTAL_PAGES.fetch_add(1 << order, Relaxed);
    block.page().count_in_meminfo(false, 1);
    Some(block)
}

/// Undoes [`new_block`]. Needs `may_lock`.
fn give_back(block: Block) {
    freed::note(block.page().address());
    block.page().count_in_meminfo(false, -1);
    TOTAL_PAGES.fetch_sub(1 << block.page().order(), Relaxed);
}

/// Allocates the smallest block of pages that holds `size` bytes.
fn alloc_plain(size: usize, gfp: Gfp, node: i32) -> Option<Object> {
    if size > MACHINE.largest_block() || !context::may_lock() {
        return None;
    }
    let order = order_for(size, &MACHINE);
    let pointer = new_block(order, gfp, node).and_then(|block| {
        LargeClass::add(block.page());
        checkers::allow_only(block.bytes(), size);
        checkers::register(block.bytes(), true, gfp);
        Large::hand_out(block)
    });
    trace_alloc(pointer.as_ref().map_or(0, Object::address), size, gfp, node);
    pointer
}

fn trace_alloc(address: usize, size: usize, gfp: Gfp, node: i32) {
    if trace::enabled() {
        let sizes = (size, MACHINE.page_size << order_for(size, &MACHINE));
        trace::alloc(
            STRAYS.name.as_c_str(),
            address,
            sizes,
            gfp,
            node,
            gfp.any(Gfp::ACCOUNT),
        );
    }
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
            Some((blocks, mark)) => (&*blocks.reporter, Some(mark)),
            None => (&STRAYS, None),
        };
        reporter.misuse(misuse, self.start, self.offset as isize, None, mark);
    }
}

/// Gives the block of a freed allocation back to the page allocator. Needs `may_lock`.
fn release(block: Block) {
    checkers::unregister(block.page().address());
    LargeClass::remove(block.page());
    give_back(block);
}
