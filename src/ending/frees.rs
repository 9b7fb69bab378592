// SPDX-License-Identifier: GPL-2.0

//! Finishes the frees that must wait: those of `kfree_rcu()`, and those made where no lock may be taken.
//!
//! The head that `kfree_rcu()` sets aside may be a single word, which is too small for `call_rcu()`.
//! So each CPU has a queue, and a worker that takes all of it, waits for a grace period, and frees.
//!
//! Three things keep a task that frees in a loop from using up the memory. The workers have a higher
//! priority than it has. A long queue gets an expedited grace period. And reclaim waits for the
//! workers, which holds the task back, since it must allocate what it frees.
//!
//! A queue's lock is a leaf. A worker never waits for memory, and runs no client's code.

use crate::{
    cache::FreeQueues,
    malloc::Finisher,
    slab::{Deferred, DeferredFrees, Finish, Pointer},
    sys::{
        context,
        global::{Global, Installed, Loading},
        numa::Node,
        page::MACHINE,
        percpu::Cpu,
        rcu,
        shrinker::{Pressure, Shrink},
        work::{Kind, WorkItem},
    },
};
use core::{
    mem,
    sync::atomic::{AtomicUsize, Ordering::*},
};
use kernel::{alloc::flags::GFP_NOWAIT, cpu::CpuId, new_spinlock, prelude::*, sync::SpinLock};

/// From this many bytes on, a backlog is worth an expedited grace period, and a wait in reclaim.
const BACKLOG_BYTES: usize = 1 << 20;

/// The frees that were begun on one CPU. Any CPU may add to it, since a task may move meanwhile.
#[pin_data]
#[repr(align(64))]
struct Queue {
    /// This comes first, so that it has stopped before the rest is dropped.
    worker: WorkItem,
    linked: DeferredFrees,
    /// The objects that have no word to spare for a link.
    #[pin]
    headless: SpinLock<KVec<Pointer>>,
    /// The bytes that were ever added, and those that the worker has freed. Both wrap.
    added: AtomicUsize,
    finished: AtomicUsize,
}

impl Queue {
    fn waiting_bytes(&self) -> usize {
        // In this order the result is never negative.
        let finished = self.finished.load(Acquire);
        self.added.load(Relaxed).wrapping_sub(finished)
    }
}

/// The queue of each CPU, by its number.
pub(crate) struct Frees(KVVec<Pin<KBox<Queue>>>);

static FREES: Global<Frees> = Global::new();

impl Frees {
    /// The result must outlive every cache. May sleep.
    pub(crate) fn install(loading: &Loading) -> Result<Installed<KBox<Self>>> {
        let mut queues = KVVec::with_capacity(Cpu::count(), GFP_KERNEL)?;
        for cpu in 0..Cpu::count() as u32 {
            let queue = try_pin_init!(Queue {
                worker: WorkItem::new(finish_queue, cpu, Kind::Urgent)?,
                linked: DeferredFrees::new(),
                headless <- new_spinlock!(KVec::new(), "rust_slab headless frees"),
                added: AtomicUsize::new(0),
                finished: AtomicUsize::new(0),
            });
            queues.push(KBox::pin_init(queue, GFP_KERNEL)?, GFP_KERNEL)?;
        }
        Ok(FREES.install(KBox::new(Self(queues), GFP_KERNEL)?, loading))
    }
}

fn queue_of(cpu: u32) -> Option<&'static Queue> {
    Some(FREES.get()?.0.get(cpu as usize)?)
}

fn queues() -> impl Iterator<Item = &'static Queue> {
    (0..Cpu::count() as u32).filter_map(queue_of)
}

/// The bytes of all frees that wait. Any context.
pub(crate) fn waiting_bytes() -> usize {
    queues().map(Queue::waiting_bytes).sum()
}

impl FreeQueues for Frees {
    fn add(deferred: Deferred<'_>) {
        let Some(queue) = queue_of(CpuId::current().as_u32()) else {
            return;
        };
        queue.added.fetch_add(deferred.bytes(), Relaxed);
        if queue.linked.push(deferred) {
            queue.worker.queue(0);
        }
    }

    fn drain() -> usize {
        let busy = || queues().filter(|queue| queue.waiting_bytes() > 0);
        let finished = || {
            let each = queues().map(|queue| queue.finished.load(Relaxed));
            each.fold(0, usize::wrapping_add)
        };
        let before = finished();
        // Whoever filled an empty queue may not have woken its worker yet. All are woken before the
        // first is waited for, so that they share a grace period.
        busy().for_each(|queue| queue.worker.queue(0));
        busy().for_each(|queue| queue.worker.flush());
        finished().wrapping_sub(before)
    }
}

/// [`Frees::add`] for an object that must not be written to. May sleep.
pub(crate) fn add_headless(deferred: Deferred<'_>) {
    let bytes = deferred.bytes();
    let object = deferred.into_pointer();
    if let Some(queue) = queue_of(CpuId::current().as_u32()) {
        let mut headless = queue.headless.lock();
        if headless.reserve(1, GFP_NOWAIT).is_ok() {
            queue.added.fetch_add(bytes, Relaxed);
            // The room has just been reserved.
            let _ = headless.push_within_capacity(object);
            drop(headless);
            return queue.worker.queue(0);
        }
    }
    rcu::synchronize();
    Finisher::finish(object);
}

/// Finishes the frees that are in the queue of `cpu` now.
fn finish_queue(cpu: u32) {
    let Some(queue) = queue_of(cpu) else {
        return;
    };
    let mut linked = queue.linked.take();
    let headless = mem::take(&mut *queue.headless.lock());
    if linked.is_empty() && headless.is_empty() {
        return;
    }
    if queue.waiting_bytes() >= BACKLOG_BYTES {
        rcu::synchronize_expedited();
    } else {
        rcu::synchronize();
    }
    for object in Iterator::chain(&mut linked, headless) {
        queue.finished.fetch_add(Finisher::finish(object), Release);
        context::cond_resched();
    }
    if !linked.is_empty() {
        pr_err!("an object was written to after its deferred free; those freed with it leak\n");
    }
}

/// Makes reclaim wait for a backlog of frees, on whichever node they are.
pub(crate) struct Backlog;

impl Shrink for Backlog {
    const NAME: &'static CStr = c"rust_slab-backlog";
    const PRESSURE: Pressure = Pressure::Mild;

    fn count(_: Node) -> usize {
        match waiting_bytes() {
            ..BACKLOG_BYTES => 0,
            bytes => bytes / MACHINE.page_size,
        }
    }

    fn scan(_: Node, _: usize) -> usize {
        Frees::drain() / MACHINE.page_size
    }
}
