// SPDX-License-Identifier: GPL-2.0

//! Requests beyond the size classes, which get a block of pages each. Contexts as for a cache.

use super::{allocate::Placement, background, free, stats::TOTAL_PAGES};
use crate::{
    debug::Reporter,
    policy::{name::Name, shape::order_for},
    slab::{Large, Misuse, Object},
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
pub(super) fn free(large: Large, rcu_head: Option<usize>) {
    let (start, offset) = (large.page().address(), large.offset);
    if trace::enabled() {
        trace::free(STRAYS.name.as_c_str(), start + offset);
    }
    let outcome = match rcu_head {
        Some(head) => large
            .defer()
            .map(|it| free::schedule_after_grace_period(it, head, &STRAYS.name)),
        None if context::may_lock() => large.take().map(release),
        None => large.defer().map(background::free_later),
    };
    outcome.unwrap_or_else(|misuse| report(misuse, start, offset));
}

pub(super) fn report(misuse: Misuse, start: usize, offset: usize) {
    STRAYS.misuse(misuse, start, offset as isize, None);
}

pub(super) fn release(block: Block) {
    checkers::forget(block.page().address());
    block.page().account(false, -1);
    TOTAL_PAGES.fetch_sub(1 << block.page().order(), Relaxed);
}
