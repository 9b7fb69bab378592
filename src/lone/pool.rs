// SPDX-License-Identifier: GPL-2.0

//! The memory for guarded objects, which exists only while something asks for guard pages.
//!
//! May sleep, unless noted.

use super::{chunk::Chunk, fault::Guard};
use crate::{
    policy::cells::{Fit, Run},
    sys::{
        ftrace::Hook,
        gfp::Gfp,
        global::{Global, Installed, Loading},
        lock::{new_irq_lock, IrqLock},
        numa::Node,
        page::{self, Block},
        page_fault,
        page_table::{self, Obstacle, NO_MEMORY, SPAN},
        rcu,
    },
};
use core::{
    mem,
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
};
use kernel::{
    new_mutex,
    page::PAGE_SIZE,
    prelude::*,
    sync::{Arc, Mutex},
};

/// The size of a chunk, unless memory is too fragmented. Then it has half of this.
const CHUNK_BYTES: usize = 2 * SPAN;

const DEFAULT_SHARE_OF_RAM: usize = 16;
const MOST_DEFAULT_BYTES: usize = 256 << 20;

/// While all users only sample, the pool has this part of its size.
const SAMPLING_SHARE: usize = 16;

/// The parameter `guard_pool`, or [`NOT_SET`].
static SIZE: AtomicUsize = AtomicUsize::new(NOT_SET);
const NOT_SET: usize = usize::MAX;

/// The bytes of the chunks that exist.
static BYTES: AtomicUsize = AtomicUsize::new(0);

/// The size to which the pool grows for a user that guards every object. Any context.
pub(crate) fn size() -> usize {
    match SIZE.load(Relaxed) {
        NOT_SET => (ram_bytes() / DEFAULT_SHARE_OF_RAM).min(MOST_DEFAULT_BYTES),
        bytes => bytes,
    }
    .next_multiple_of(CHUNK_BYTES)
}

/// Sets [`size`] for later users. The error is the most that it may be. Any context.
pub(crate) fn set_size(bytes: usize) -> Result<(), usize> {
    let most = ram_bytes() / 2;
    (bytes <= most)
        .then(|| SIZE.store(bytes, Relaxed))
        .ok_or(most)
}

/// The memory that the pool has now. Any context.
pub(crate) fn bytes() -> usize {
    BYTES.load(Relaxed)
}

fn ram_bytes() -> usize {
    page::total_pages() * PAGE_SIZE
}

/// The chunks, and the index of the one that served last.
#[derive(Default)]
struct Stock {
    chunks: KVec<Arc<Chunk>>,
    current: usize,
}

/// What changes only when a user comes or goes.
#[derive(Default)]
struct Setup {
    users: usize,
    /// The most bytes that they have asked for. A search for large blocks that failed is not repeated.
    asked: usize,
    /// It is on while there is a chunk. It is kept meanwhile, because making it is slow.
    hook: Option<Hook>,
    /// The same as in the stock, for those who may sleep.
    chunks: KVec<Arc<Chunk>>,
}

/// The one pool. Dropping it gives back all that has no live object.
#[pin_data(PinnedDrop)]
pub(crate) struct Pool {
    #[pin]
    setup: Mutex<Setup>,
    #[pin]
    stock: IrqLock<Stock>,
}

static POOL: Global<Pool> = Global::new();

impl Pool {
    /// Makes the pool, with no memory yet. The result must outlive every cache and heap.
    pub(crate) fn install(loading: &Loading) -> Result<Installed<Pin<KBox<Self>>>> {
        let pool = pin_init!(Self {
            setup <- new_mutex!(Setup::default(), "rust_slab guard pool"),
            stock <- new_irq_lock!(Stock::default(), c"rust_slab guard stock"),
        });
        Ok(POOL.install(KBox::pin_init(pool, GFP_KERNEL)?, loading))
    }

    /// Adds chunks until there are `wanted` bytes. It fails only if there is none at all.
    fn grow(&self, setup: &mut Setup, wanted: usize) -> Result<(), Obstacle> {
        const NO_HOOK: Obstacle = "ftrace cannot hook the kernel's page faults";

        page_table::check_support()?;
        if wanted == 0 {
            return Err("the parameter guard_pool is 0");
        }
        if setup.asked >= wanted && setup.users > 0 {
            return Ok(());
        }
        if setup.hook.is_none() {
            setup.hook = page_fault::hook::<Guard>().ok();
        }
        let hook = setup.hook.as_mut().ok_or(NO_HOOK)?;
        hook.start().map_err(|_| NO_HOOK)?;

        let room = setup.chunks.len() + wanted.saturating_sub(bytes()).div_ceil(SPAN);
        let mut chunks = KVec::with_capacity(room, GFP_KERNEL).map_err(|_| NO_MEMORY)?;
        setup
            .chunks
            .reserve(room, GFP_KERNEL)
            .map_err(|_| NO_MEMORY)?;
        let (mut nodes, mut outcome) = (Node::all().filter(|it| it.has_memory()).cycle(), Ok(()));
        while bytes() < wanted && outcome.is_ok() {
            outcome = new_chunk(nodes.next().unwrap_or_else(Node::local)).map(|chunk| {
                BYTES.fetch_add(chunk.bytes().len(), Relaxed);
                // Both lists have room.
                let _ = setup.chunks.push_within_capacity(chunk);
            });
        }
        for chunk in setup.chunks.iter() {
            let _ = chunks.push_within_capacity(chunk.clone());
        }
        // Named, so that the old list is freed after the lock is released.
        let _old = mem::replace(&mut self.stock.lock().chunks, chunks);
        match (outcome, bytes() >> 20) {
            (Err(cause), 0) => return Err(cause),
            (Err(cause), mib) => pr_warn!("the guard pool has only {mib} MiB: {cause}\n"),
            (Ok(()), _) => {}
        }
        setup.asked = wanted;
        Ok(())
    }

    /// Gives back the chunks that `is_spare` picks, while the pool has no user.
    fn shrink(&self, setup: &mut Setup, is_spare: impl Fn(&Chunk) -> bool) {
        let stock = mem::take(&mut *self.stock.lock());
        drop(stock);
        let mut spare = 0;
        for index in 0..setup.chunks.len() {
            if setup.chunks.get(index).is_some_and(|it| is_spare(it)) {
                if let Some([first, .., last]) = setup.chunks.get_mut(spare..=index) {
                    mem::swap(first, last);
                }
                spare += 1;
            }
        }
        // Frees and faults are RCU readers. A fault that has begun must still find its chunk.
        for step in [|_: &Chunk| {}, Chunk::open, Chunk::restore] {
            setup.chunks.iter().take(spare).for_each(|it| step(it));
            if spare > 0 {
                rcu::synchronize_expedited();
            }
        }
        for index in (0..spare).rev() {
            if let Ok(chunk) = setup.chunks.remove(index) {
                BYTES.fetch_sub(chunk.bytes().len(), Relaxed);
            }
        }
        if let (true, Some(hook)) = (setup.chunks.is_empty(), &mut setup.hook) {
            hook.stop();
        }
    }
}

#[pinned_drop]
impl PinnedDrop for Pool {
    fn drop(self: Pin<&mut Self>) {
        self.shrink(&mut self.setup.lock(), |_| true);
    }
}

fn new_chunk(node: Node) -> Result<Arc<Chunk>, Obstacle> {
    let gfp = Gfp::KERNEL | Gfp::RETRY_MAYFAIL | Gfp::NOWARN;
    let block = |bytes: usize| Block::allocate(node, gfp, (bytes / PAGE_SIZE).trailing_zeros());
    let block = block(CHUNK_BYTES).or_else(|| block(SPAN));
    Chunk::for_pool(block.ok_or(NO_MEMORY)?)
}

/// Makes sure that there is a pool until [`leave`]. One who `only_samples` needs less of it.
pub(super) fn join(only_samples: bool) -> Result<(), Obstacle> {
    let pool = POOL.get().ok_or(NO_MEMORY)?;
    let share = if only_samples { SAMPLING_SHARE } else { 1 };
    let wanted = size().div_ceil(share).next_multiple_of(CHUNK_BYTES);
    let mut setup = pool.setup.lock();
    let outcome = pool.grow(&mut setup, wanted);
    if outcome.is_ok() {
        setup.users += 1;
    } else if setup.users == 0 {
        pool.shrink(&mut setup, |chunk| !chunk.has_live_objects());
    }
    outcome
}

/// Undoes one [`join`].
pub(super) fn leave() {
    if let Some(pool) = POOL.get() {
        pool.setup.lock().users -= 1;
    }
    tidy();
}

/// If the pool has no user, gives back each chunk that has no live object.
pub(super) fn tidy() {
    if let Some(pool) = POOL.get() {
        let mut setup = pool.setup.lock();
        if setup.users == 0 {
            pool.shrink(&mut setup, |chunk| !chunk.has_live_objects());
        }
    }
}

/// Calls `visit` with each chunk.
pub(super) fn for_each_chunk(mut visit: impl FnMut(&Chunk)) {
    if let Some(pool) = POOL.get() {
        pool.setup.lock().chunks.iter().for_each(|it| visit(it));
    }
}

/// Takes cells for a guarded object. The chunks serve by turns, each from its front to its end.
/// Needs `may_lock`.
pub(super) fn take(fit: Fit) -> Option<(Arc<Chunk>, Run)> {
    let mut stock = POOL.get()?.stock.lock();
    for _ in 0..=stock.chunks.len() {
        let chunk = stock.chunks.get(stock.current)?;
        if let Some(run) = chunk.take(fit) {
            return Some((chunk.clone(), run));
        }
        stock.current = (stock.current + 1).checked_rem(stock.chunks.len())?;
    }
    None
}

/// Whether `address` lies in the pool's records, where no word is a reference. Needs `may_lock`.
pub(crate) fn has_record_at(address: usize) -> bool {
    let stock = POOL.get().map(|pool| pool.stock.lock());
    stock.is_some_and(|it| it.chunks.iter().any(|chunk| chunk.has_record_at(address)))
}
