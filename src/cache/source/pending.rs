// SPDX-License-Identifier: GPL-2.0

//! Empty slabs that wait for a grace period, or for a task to run their destructors.
//!
//! Such a slab is still constructed, and holds objects of its type only, so the cache may take it
//! back at any time. Needs `may_lock`, unless noted.
//!
//! The lock of the queues is a leaf. No destructor runs under it.

use crate::{
    cache::common::Common,
    slab::{Geometry, Slab, SlabList},
    sys::{
        context,
        lock::{new_irq_lock, IrqLock},
        rcu,
        wait::Waiters,
        work::{Kind, WorkItem},
    },
};
use core::sync::atomic::{AtomicBool, AtomicUsize, Ordering::*};
use kernel::prelude::*;

/// The pending slabs of one node cache.
#[derive(Default)]
struct Queue {
    /// The slabs that were added since the worker's pass began.
    new: SlabList,
    /// The slabs that the running pass will release.
    due: SlabList,
}

/// The slabs of one cache that are pending release, and the work item that releases them.
#[pin_data]
pub(super) struct PendingSlabs {
    work: WorkItem,
    /// There is a queue for each node cache, and a last one for damaged slabs.
    #[pin]
    queues: IrqLock<KVec<Queue>>,
    /// The number of slabs in the queues, plus the one that is being released.
    len: AtomicUsize,
    /// The last ticket that was given to a waiter. Each waiter takes the next number.
    asked: AtomicUsize,
    /// The value that `asked` had when the last finished pass began. A waiter with a ticket up to
    /// this one is done.
    answered: AtomicUsize,
    /// This changes whenever a destructor returns, so that a waiter can tell slow from stuck.
    progress: AtomicUsize,
    in_grace_period: AtomicBool,
}

impl PendingSlabs {
    /// Makes empty queues. `worker` is called with the cache's id, and must call
    /// [`Self::release_all`]. May sleep.
    pub(super) fn new(common: &Common, worker: fn(u32)) -> Result<Pin<KBox<Self>>> {
        let mut queues = KVec::with_capacity(Geometry::node_caches() + 1, GFP_KERNEL)?;
        for _ in 0..=Geometry::node_caches() {
            queues.push(Queue::default(), GFP_KERNEL)?;
        }
        let kind = Kind::calling_client(common.callbacks.has_dtor());
        let work = WorkItem::new(worker, common.geometry.id, kind)?;
        let pending = pin_init!(Self {
            work,
            queues <- new_irq_lock!(queues, c"rust_slab pending"),
            len: AtomicUsize::new(0),
            asked: AtomicUsize::new(0),
            answered: AtomicUsize::new(0),
            progress: AtomicUsize::new(0),
            in_grace_period: AtomicBool::new(false),
        });
        KBox::pin_init(pending, GFP_KERNEL)
    }

    /// Returns the memory that one of these takes.
    pub(super) fn bytes() -> usize {
        size_of::<Self>() + (Geometry::node_caches() + 1) * size_of::<Queue>()
    }

    /// Queues slabs for the worker.
    pub(super) fn add(&self, mut slabs: SlabList) {
        while let Some(slab) = slabs.pop() {
            self.push(slab.view().node_cache(), slab);
        }
        self.work.queue(0);
    }

    /// Like [`Self::add`], but into a queue from which [`Self::reuse`] takes nothing.
    pub(super) fn add_damaged(&self, mut slabs: SlabList) {
        while let Some(slab) = slabs.pop() {
            self.push(Geometry::node_caches(), slab);
        }
        self.work.queue(0);
    }

    fn push(&self, queue: usize, slab: Slab) {
        if let Some(queue) = self.queues.lock().get_mut(queue) {
            self.len.fetch_add(1, Relaxed);
            queue.new.push(slab);
        }
    }

    /// Takes back the newest slab of the node cache with this index.
    pub(super) fn reuse(&self, node_cache: usize) -> Option<Slab> {
        if self.len.load(Relaxed) == 0 {
            return None;
        }
        let mut queues = self.queues.lock();
        let queue = queues.get_mut(node_cache)?;
        let slab = queue.new.pop().or_else(|| queue.due.pop())?;
        drop(queues);
        self.count_out();
        Some(slab)
    }

    /// Makes one pass of the worker, which calls `release` for each slab that is pending now. With
    /// `by_rcu`, it first waits for a grace period. May sleep.
    ///
    /// Two passes must not overlap.
    pub(super) fn release_all(&self, by_rcu: bool, mut release: impl FnMut(Slab)) {
        let asked = self.asked.load(Acquire);
        let mut due = 0;
        for queue in self.queues.lock().iter_mut() {
            // The last pass emptied `due`, so this leaves `new` empty.
            core::mem::swap(&mut queue.new, &mut queue.due);
            due += queue.due.len();
        }
        if by_rcu && due > 0 {
            self.in_grace_period.store(true, Relaxed);
            rcu::synchronize();
            self.note_progress();
            self.in_grace_period.store(false, Release);
        }
        for queue in 0..=Geometry::node_caches() {
            // Take one slab at a time, so that the rest can be reused while a destructor blocks.
            while let Some(slab) = self.pop_due(queue) {
                release(slab);
                self.note_progress();
                self.count_out();
                context::cond_resched();
            }
        }
        self.answered.store(asked, Release);
        Waiters::wake_all();
    }

    /// Counts a slab that is no longer pending. If it was the last, [`Self::wait`] can return.
    fn count_out(&self) {
        if self.len.fetch_sub(1, Release) == 1 {
            Waiters::wake_all();
        }
    }

    fn pop_due(&self, queue: usize) -> Option<Slab> {
        self.queues.lock().get_mut(queue)?.due.pop_oldest()
    }

    /// Tells waiters that the worker is not stuck.
    pub(super) fn note_progress(&self) {
        self.progress.fetch_add(1, Relaxed);
    }

    /// Waits for the release of the slabs that are pending now, unless the worker is stuck.
    ///
    /// Returns whether they were released. May sleep.
    pub(super) fn wait(&self) -> bool {
        if self.len.load(Acquire) == 0 {
            return true;
        }
        let ticket = self.asked.fetch_add(1, Release) + 1;
        self.work.queue(0);
        let done = || self.len.load(Acquire) == 0 || self.answered.load(Acquire) >= ticket;
        loop {
            let progress = self.progress.load(Relaxed);
            if Waiters::wait_a_second_for(done) {
                return true;
            }
            // Give up after a second without progress, since a destructor may be waiting for the
            // caller. A grace period may take longer, but it never waits for a task that sleeps
            // here.
            if !self.in_grace_period.load(Acquire) && self.progress.load(Relaxed) == progress {
                return false;
            }
        }
    }
}
