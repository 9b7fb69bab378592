// SPDX-License-Identifier: GPL-2.0

//! Where the lone objects of one cache, or of one heap's large allocations, come from.

use super::{
    blocks::{self, BlockOwner, Blocks},
    chunk::{Chunk, CELL_BYTES},
    object::{Lone, Place},
    pool,
    record::Life,
};
use crate::{
    account::{Count, Tracker},
    debug::{kept, Event, Reporter, StackHistogram},
    policy::{
        cells::{Fit, Run, Side, MOST_CELLS},
        flags::Flags,
        shape::order_for,
    },
    sys::{
        context,
        gfp::Gfp,
        lock::{new_irq_lock, IrqLock},
        page::{Block, MACHINE},
        rcu,
        saved_stack::SavedStack,
    },
};
use core::{
    ptr,
    sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed},
};
use kernel::{prelude::*, sync::Arc};

/// The least red zone after a checked block.
const BLOCK_RED_ZONE: usize = 256;

/// No cache's samples take more than this part of the pool. Objects that live long would fill it.
const SAMPLE_SHARE: usize = 8;

/// One allocation.
#[derive(Clone, Copy)]
pub(crate) struct Request {
    pub(crate) size: usize,
    /// The alignment that the caller is promised.
    pub(crate) align: usize,
    /// The alignment that it would get without guard pages. A sample keeps that.
    pub(crate) usual_align: usize,
    pub(crate) gfp: Gfp,
    pub(crate) zero: bool,
    /// Whether the pool can serve it at all.
    pub(crate) suits_pool: bool,
}

/// What the records of a [`Source`] know of it.
///
/// The source drops its reference a grace period after the last record has, so no free and no fault
/// drops the last one.
#[pin_data]
pub(super) struct Client {
    pub(super) flags: Flags,
    /// The id of the cache, or else what takes care of the large allocations' pages.
    pub(super) owner: Result<u32, BlockOwner>,
    pub(super) reporter: Arc<Reporter>,
    /// Whether each free zeroes its object.
    pub(super) wipes: bool,
    pub(super) allocations: Count,
    pub(super) frees: Count,
    /// The cells of its guarded objects that are not yet freed.
    pub(super) cells: AtomicUsize,
    #[pin]
    pub(super) blocks: IrqLock<Blocks>,
    pub(super) is_closed: AtomicBool,
}

impl Client {
    /// Its link to a module's heap, if it has one.
    pub(super) fn tracker(&self) -> Option<&Tracker> {
        self.reporter.tracker()
    }

    /// Whether it guards only the allocations that its heap's option `guard_every` picks.
    pub(super) fn only_samples(&self) -> bool {
        !self.flags.any(Flags::GUARDS)
    }
}

/// Dropping it may sleep.
pub(crate) struct Source {
    client: Arc<Client>,
    /// Whether it is one of the pool's users.
    has_pool: AtomicBool,
    _rcu_watch: Option<kept::RcuWatch>,
    guarded: Count,
    unguarded: Count,
}

impl Source {
    /// Makes the source for the cache with this id, if that is to have guard pages. May sleep.
    pub(crate) fn for_cache(
        id: u32,
        flags: Flags,
        wipes: bool,
        reporter: &Arc<Reporter>,
    ) -> Result<Option<KBox<Self>>> {
        let is_wanted = flags.any(Flags::GUARDS) || samples(reporter);
        let new = || {
            Ok(KBox::new(
                Self::new(Ok(id), flags, wipes, reporter)?,
                GFP_KERNEL,
            )?)
        };
        is_wanted.then(new).transpose()
    }

    /// Makes the source for large allocations, if they are to have any check. May sleep.
    pub(crate) fn for_blocks(
        owner: BlockOwner,
        flags: Flags,
        reporter: &Arc<Reporter>,
    ) -> Result<Option<Self>> {
        let is_wanted = flags.any(Flags::GUARDS | Flags::OF_BLOCKS) || samples(reporter);
        let wipes = crate::sys::gfp::init_on_free();
        let new = || Self::new(Err(owner), flags.completed(), wipes, reporter);
        is_wanted.then(new).transpose()
    }

    fn new(
        owner: Result<u32, BlockOwner>,
        flags: Flags,
        wipes: bool,
        reporter: &Arc<Reporter>,
    ) -> Result<Self> {
        SavedStack::prepare()?;
        let client = pin_init!(Client {
            flags,
            owner,
            reporter: reporter.clone(),
            wipes,
            allocations: Count::default(),
            frees: Count::default(),
            cells: AtomicUsize::new(0),
            blocks <- new_irq_lock!(Blocks::new(), c"rust_slab checked blocks"),
            is_closed: AtomicBool::new(false),
        });
        let client = Arc::pin_init(client, GFP_KERNEL)?;
        let wants_pool = flags.any(Flags::GUARDS) || samples(reporter);
        let joined = wants_pool.then(|| pool::join(client.only_samples()));
        if let Some(Err(cause)) = joined {
            // A heap's large allocations speak for all of its caches.
            let heap = client.tracker().map(|it| &it.account);
            let is_said =
                heap.is_some_and(|it| it.debug.flags.any(Flags::GUARDS) || samples(reporter));
            if owner.is_err() || !is_said {
                pr_warn!("{}: no guard pages: {cause}\n", reporter.name.as_str());
            }
        }
        Ok(Self {
            client,
            has_pool: AtomicBool::new(joined == Some(Ok(()))),
            _rcu_watch: kept::RcuWatch::for_flags(flags),
            guarded: Count::default(),
            unguarded: Count::default(),
        })
    }

    /// An object between guard pages, if this allocation is to have them and can. Needs `may_lock`.
    pub(crate) fn guarded(&self, request: Request) -> Option<Lone> {
        let client = &self.client;
        let rules = client.tracker().map(|it| &it.account.rules);
        if client.only_samples() && !rules?.samples_next() {
            return None;
        }
        let object = self
            .take_cells(request)
            .map(|it| Lone::hand_out(client, it, request));
        let counts = [
            Some((&self.guarded, &self.unguarded)),
            rules.map(|it| (&it.guarded, &it.unguarded)),
        ];
        for (guarded, unguarded) in counts.into_iter().flatten() {
            if object.is_some() { guarded } else { unguarded }.add();
        }
        object
    }

    fn take_cells(&self, request: Request) -> Option<Place> {
        let client = &self.client;
        let is_possible = request.suits_pool && request.size < MOST_CELLS * CELL_BYTES;
        if !is_possible || !self.has_pool.load(Relaxed) || request.gfp.any(Gfp::DMA | Gfp::THISNODE)
        {
            return None;
        }
        let side = match (
            client.flags.any(Flags::GUARD_END),
            client.flags.any(Flags::GUARD_START),
        ) {
            (true, false) => Side::End,
            (false, true) => Side::Start,
            _ if context::random_below(2) == 0 => Side::End,
            _ => Side::Start,
        };
        let align = match client.only_samples() {
            true if client.cells.load(Relaxed) >= pool::bytes() / CELL_BYTES / SAMPLE_SHARE => {
                return None
            }
            true => request.usual_align,
            false => request.align,
        };
        let fit = Fit::new(request.size, align, side, MACHINE.page_size);
        let (chunk, run) = pool::take(fit)?;
        client.cells.fetch_add(fit.cells, Relaxed);
        let start = usize::from(run.first) * CELL_BYTES;
        Some(Place {
            chunk,
            run,
            pages: start..start + fit.pages * MACHINE.page_size,
            object: start + fit.offset,
        })
    }

    /// A checked block, if large allocations are to have checks. `allocate` gives a block of some
    /// order. Needs `may_lock`.
    pub(crate) fn block(
        &self,
        request: Request,
        allocate: impl FnOnce(u32) -> Option<Block>,
    ) -> Option<Lone> {
        let client = &self.client;
        let owner = client
            .owner
            .err()
            .filter(|_| client.flags.any(Flags::OF_BLOCKS))?;
        let red_zone = if client.flags.any(Flags::RED_ZONE) {
            BLOCK_RED_ZONE
        } else {
            0
        };
        let bytes = request
            .size
            .saturating_add(red_zone)
            .min(MACHINE.largest_block());
        let block = allocate(order_for(bytes, &MACHINE))?;
        let page = block.page();
        let chunk = Chunk::for_block(block, owner.release);
        let Some((entry, chunk)) = chunk.as_ref().and_then(Blocks::entry_for).zip(chunk) else {
            return None;
        };
        (owner.allocated)(page);
        client.blocks.lock().add(entry);
        let place = Place {
            run: Run { first: 0, cells: 1 },
            pages: 0..chunk.bytes().len(),
            object: 0,
            chunk,
        };
        Some(Lone::hand_out(client, place, request))
    }

    /// The allocations so far, and the frees that have been finished.
    pub(crate) fn counts(&self) -> (usize, usize) {
        let frees = self.client.frees.get();
        (self.client.allocations.get(), frees)
    }

    /// The allocations that got guard pages, and those that were to get them and did not.
    pub(crate) fn coverage(&self) -> (usize, usize) {
        (self.guarded.get(), self.unguarded.get())
    }

    /// Calls `visit` with each of its records in the pool, under that record's lock. May sleep.
    fn for_each_guarded(&self, mut visit: impl FnMut(&Chunk, &mut super::record::Record)) {
        if self.guarded.get() == 0 {
            return;
        }
        pool::for_each_chunk(|chunk| {
            for cell in 0..chunk.cells() {
                chunk.with_record(cell, |record| {
                    let client = record.client.as_deref()?;
                    ptr::eq(client, &*self.client).then(|| visit(chunk, record))
                });
            }
            context::cond_resched();
        });
    }

    /// Checks the red zones of its live objects, and that nothing wrote to the freed ones. The
    /// freed blocks go back to the page allocator. May sleep.
    pub(crate) fn validate(&self) {
        self.for_each_guarded(|chunk, record| match record.life {
            Life::Live | Life::Deferred => record.check_red_zones(chunk.bytes()),
            _ => chunk.check_untouched(record),
        });
        let (client, mut previous) = (&self.client, None::<Arc<Chunk>>);
        let next_live = |previous: Option<&Chunk>| client.blocks.lock().live_after(previous);
        while let Some(chunk) = next_live(previous.as_deref()) {
            let check = |it: &mut super::record::Record| {
                (it.life == Life::Live).then(|| it.check_red_zones(chunk.bytes()))
            };
            chunk.with_record(0, check);
            previous = Some(chunk);
        }
        let oldest = || client.blocks.lock().take_oldest();
        while let Some(chunk) = oldest() {
            blocks::release(chunk, client.flags);
        }
    }

    /// Adds its live guarded objects to `histogram`. Their places have no earlier free. May sleep.
    pub(crate) fn add_traces(&self, event: Event, histogram: &mut StackHistogram) {
        self.for_each_guarded(|_, record| {
            if record.life == Life::Live {
                histogram.add(
                    record
                        .allocated
                        .filter(|_| matches!(event, Event::Allocated)),
                );
            }
        });
    }

    /// Ends its allocations, and lets go of the pool. Live objects can still be freed. May sleep.
    pub(crate) fn close(&self) {
        if !self.client.is_closed.swap(true, Relaxed) {
            self.validate();
        }
        if self.has_pool.swap(false, Relaxed) {
            pool::leave();
        }
    }
}

/// Whether `reporter` is that of a heap with the option `guard_every`.
fn samples(reporter: &Reporter) -> bool {
    reporter
        .tracker()
        .is_some_and(|it| it.account.rules.may_sample())
}

impl Drop for Source {
    fn drop(&mut self) {
        self.close();
        if self.client.allocations.get() == 0 {
            return;
        }
        self.for_each_guarded(|_, record| {
            if !matches!(record.life, Life::Live | Life::Deferred) {
                record.client = None;
            }
        });
        rcu::synchronize_expedited();
        pool::tidy();
    }
}
