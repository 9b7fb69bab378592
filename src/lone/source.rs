// SPDX-License-Identifier: GPL-2.0

//! Where the lone objects of one cache, or of one heap's large allocations, come from.

use super::{
    blocks::{self, Blocks},
    chunk::{Chunk, CELL_BYTES},
    client::{Client, Serves},
    object::{Lone, Place},
    pool,
    record::{Life, Record},
};
use crate::{
    account::Coverage,
    debug::{kept, Event, Reporter, StackHistogram},
    policy::{
        cells::{Fit, Run, MOST_CELLS},
        flags::Flags,
        shape::order_for,
    },
    sys::{
        context,
        gfp::Gfp,
        page::{Block, MACHINE},
        rcu,
        saved_stack::SavedStack,
    },
};
use core::{
    ptr,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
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

/// Makes the lone objects of one client. Dropping it may sleep.
pub(crate) struct Source {
    client: Arc<Client>,
    /// Whether it is one of the pool's users.
    has_pool: AtomicBool,
    _rcu_watch: Option<kept::RcuWatch>,
    pub(crate) coverage: Coverage,
}

impl Source {
    /// Makes a source, if `flags` or the heap of `reporter` ask for lone objects. `wipes` says
    /// whether a free zeroes its object. May sleep.
    pub(crate) fn new(
        serves: Serves,
        flags: Flags,
        wipes: bool,
        reporter: &Arc<Reporter>,
    ) -> Result<Option<KBox<Self>>> {
        let heap = reporter.tracker().map(|tracker| &tracker.account);
        let samples = heap.is_some_and(|it| it.rules.may_sample());
        let wants_pool = samples || flags.any(Flags::GUARDS);
        let serves_blocks = matches!(serves, Serves::Blocks(_));
        if !(wants_pool || serves_blocks && flags.any(Flags::OF_BLOCKS)) {
            return Ok(None);
        }
        SavedStack::prepare()?;
        let client = Client::new(serves, flags.completed(), wipes, reporter.clone())?;
        let joined = wants_pool.then(|| pool::join(client.only_samples()));
        // A heap's large allocations speak for all of its caches.
        let heap_speaks = samples || heap.is_some_and(|it| it.debug.flags.any(Flags::GUARDS));
        if let (Some(Err(cause)), true) = (joined, serves_blocks || !heap_speaks) {
            pr_warn!("{}: no guard pages: {cause}\n", reporter.name.as_str());
        }
        let source = Self {
            client,
            has_pool: AtomicBool::new(joined == Some(Ok(()))),
            _rcu_watch: kept::RcuWatch::for_flags(flags),
            coverage: Coverage::default(),
        };
        Ok(Some(KBox::new(source, GFP_KERNEL)?))
    }

    /// An object between guard pages, if this allocation is to have them and can. Needs `may_lock`.
    pub(crate) fn guarded(&self, request: Request) -> Option<Lone> {
        let (client, rules) = (&self.client, self.client.rules());
        if client.only_samples() && !rules?.samples_next() {
            return None;
        }
        let place = self.take_cells(request);
        self.coverage.count(place.is_some());
        if let Some(rules) = rules {
            rules.coverage.count(place.is_some());
        }
        Some(Lone::hand_out(client, place?, request))
    }

    fn take_cells(&self, request: Request) -> Option<Place> {
        let client = &self.client;
        let may_lie_anywhere = request.suits_pool && !request.gfp.any(Gfp::DMA | Gfp::THISNODE);
        let share = pool::bytes() / CELL_BYTES / SAMPLE_SHARE;
        let has_room = !client.only_samples() || client.cells.load(Relaxed) < share;
        if !(may_lie_anywhere && has_room && self.has_pool.load(Relaxed)) {
            return None;
        }
        let align = match client.only_samples() {
            true => request.usual_align,
            false => request.align,
        };
        let fit = Fit::new(request.size, align, client.next_side(), MACHINE.page_size);
        let Some((chunk, run)) = pool::take(fit) else {
            // A larger pool would not help an object that fits in no chunk.
            let rules = client.rules().filter(|_| fit.cells < MOST_CELLS)?;
            rules.coverage.overflows.add();
            return None;
        };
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
        let (client, flags) = (&self.client, self.client.flags);
        let (Serves::Blocks(owner), true) = (client.serves, flags.any(Flags::OF_BLOCKS)) else {
            return None;
        };
        let bytes = request.size + BLOCK_RED_ZONE * usize::from(flags.any(Flags::RED_ZONE));
        let block = allocate(order_for(bytes.min(MACHINE.largest_block()), &MACHINE))?;
        let chunk = Chunk::for_block(block, owner.release)?;
        let entry = Blocks::entry_for(&chunk)?;
        (owner.allocated)(chunk.page());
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

    /// Calls `visit` with each of its records in the pool, under that record's lock. May sleep.
    fn for_each_guarded(&self, mut visit: impl FnMut(&Chunk, &mut Record)) {
        if self.coverage.guarded.get() == 0 {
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
            let check = |it: &mut Record| {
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
            let stamp = match event {
                Event::Allocated => Some(record.allocated),
                Event::Freed => None,
            };
            if record.life == Life::Live {
                histogram.add(stamp);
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
