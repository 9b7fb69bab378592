// SPDX-License-Identifier: GPL-2.0

//! Requests beyond the size classes, which get a block of pages each. Contexts as for a cache.

use crate::{
    cache::{self, Placement, TOTAL_PAGES},
    debug::{LargeClass, Reporter},
    policy::{name::Name, shape::order_for},
    slab::{Finish, Large, Misuse, Object},
    sys::{
        checkers, context,
        gfp::Gfp,
        page::{Block, MACHINE},
        trace,
    },
};
use core::sync::atomic::Ordering::Relaxed;

/// Reports the bad frees that concern no cache.
pub(crate) static STRAYS: Reporter = Reporter::new(Name::MALLOC);

/// Allocates the smallest block of pages that holds `size` bytes.
#[inline(never)]
pub(super) fn alloc(size: usize, gfp: Gfp, node: i32) -> Option<Object> {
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
        block.page().account(false, 1);
        checkers::allow_only(block.bytes(), size);
        checkers::remember(block.bytes(), true, gfp);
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

/// Frees at once where that is possible, or, given the offset of an `rcu_head`, after a grace period.
pub(super) fn free<F: Finish>(large: Large, rcu_head: Option<usize>) {
    let (start, offset) = (large.page().address(), large.offset);
    if trace::enabled() {
        trace::free(STRAYS.name.as_c_str(), start + offset);
    }
    let outcome = match rcu_head {
        Some(head) => large
            .defer()
            .map(|it| cache::schedule_after_grace_period::<F>(it, head, &STRAYS.name)),
        None if context::may_lock() => large.take().map(release),
        None => large.defer().map(cache::free_later),
    };
    if let Err(misuse) = outcome {
        report(misuse, start, offset);
    }
}

/// The first half of a deferred free. False, after a report, for what is no live allocation.
pub(super) fn begin_free(large: Large) -> bool {
    let (start, offset) = (large.page().address(), large.offset);
    if trace::enabled() {
        trace::free(STRAYS.name.as_c_str(), start + offset);
    }
    match large.defer() {
        Ok(_) => true,
        Err(misuse) => {
            report(misuse, start, offset);
            false
        }
    }
}

/// Reports a bad free at `offset` in the large allocation at `start`.
pub(super) fn report(misuse: Misuse, start: usize, offset: usize) {
    STRAYS.misuse(misuse, start, offset as isize, None);
}

/// Gives the block of a freed allocation back to the page allocator. Needs `may_lock`.
pub(super) fn release(block: Block) {
    checkers::forget(block.page().address());
    block.page().account(false, -1);
    LargeClass::remove(block.page());
    TOTAL_PAGES.fetch_sub(1 << block.page().order(), Relaxed);
}
