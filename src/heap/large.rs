// SPDX-License-Identifier: GPL-2.0

//! Requests beyond the size classes, which get a block of pages each. Contexts as for a cache.

use super::module::Blocks;
use crate::{
    cache::{self, Placement, TOTAL_PAGES},
    debug::{LargeClass, Reporter},
    policy::{name::Name, shape::order_for},
    slab::{Finish, Large, Mark, Misuse, Object},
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

/// Frees at once where that is possible, or, given the offset of an `rcu_head`, after a grace period.
pub(super) fn free<F: Finish>(large: Large, rcu_head: Option<usize>) {
    end_life(large, |large| match rcu_head {
        Some(head) => large
            .defer()
            .map(|it| cache::schedule_after_grace_period::<F>(it, head, &STRAYS.name)),
        None if context::may_lock() => large.take().map(release),
        None => large.defer().map(cache::free_later),
    });
}

/// The first half of a deferred free. False, after a report, for what is no live allocation.
pub(super) fn begin_free(large: Large) -> bool {
    end_life(large, |large| large.defer().map(drop))
}

/// Traces, reports and counts the free that `take` does. Says whether it was done.
fn end_life(large: Large, take: impl FnOnce(Large) -> Result<(), Misuse>) -> bool {
    let reading = rcu::read_lock();
    let (subject, order) = (Subject::of(&large, &reading), large.page().order());
    if trace::enabled() {
        trace::free(STRAYS.name.as_c_str(), subject.start + subject.offset);
    }
    let outcome = take(large);
    match (outcome, subject.owner) {
        (Err(misuse), _) => subject.report(misuse),
        (Ok(()), Some((owner, mark))) => owner.freed(mark, order),
        (Ok(()), None) => {}
    }
    outcome.is_ok()
}

/// Reports a bad free of `large`.
pub(super) fn report(misuse: Misuse, large: &Large) {
    Subject::of(large, &rcu::read_lock()).report(misuse);
}

/// What has to be read from an allocation before it is freed.
struct Subject<'a> {
    start: usize,
    offset: usize,
    owner: Option<(&'a Blocks, Mark)>,
}

impl<'a> Subject<'a> {
    fn of(large: &Large, reading: &'a rcu::Guard) -> Self {
        Self {
            start: large.page().address(),
            offset: large.offset,
            owner: Blocks::owning(large, reading),
        }
    }

    fn report(&self, misuse: Misuse) {
        let (reporter, mark) = match self.owner {
            Some((owner, mark)) => (&owner.reporter, Some(mark)),
            None => (&STRAYS, None),
        };
        reporter.misuse(misuse, self.start, self.offset as isize, None, mark);
    }
}

/// Gives the block of a freed allocation back to the page allocator. Needs `may_lock`.
pub(super) fn release(block: Block) {
    checkers::unregister(block.page().address());
    block.page().count_in_meminfo(false, -1);
    LargeClass::remove(block.page());
    TOTAL_PAGES.fetch_sub(1 << block.page().order(), Relaxed);
}
