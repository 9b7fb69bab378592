// SPDX-License-Identifier: GPL-2.0

//! The checked blocks of one client: those that live, and those in quarantine. Needs `may_lock`.

use super::chunk::Chunk;
use crate::{
    debug::{Fault, POISON},
    policy::flags::Flags,
    sys::{
        checkers::{self, Forbidden},
        page::{Block, Page},
    },
};
use kernel::{
    alloc::flags::GFP_ATOMIC,
    prelude::*,
    rbtree::{RBTree, RBTreeNode},
    sync::Arc,
};

/// The most blocks in quarantine, and their most bytes. The newest always stays.
const MOST_BLOCKS: usize = 32;
const MOST_BYTES: usize = 8 << 20;

/// The layer above, which takes blocks from the page allocator and counts them.
#[derive(Clone, Copy)]
pub(crate) struct BlockOwner {
    /// The block has become a live object.
    pub(crate) allocated: fn(Page),
    /// The block's object has been freed.
    pub(crate) freed: fn(Page),
    /// The block has left the quarantine.
    pub(crate) release: fn(Block),
}

/// What keeps a client's blocks.
pub(super) struct Blocks {
    /// By the address of their `Chunk`.
    live: RBTree<usize, Arc<Chunk>>,
    /// A ring of the freed ones.
    quarantine: [Option<Arc<Chunk>>; MOST_BLOCKS + 1],
    oldest: usize,
    len: usize,
    bytes: usize,
}

/// The entry of a live block, which is made and dropped outside the lock.
pub(super) type Entry = RBTreeNode<usize, Arc<Chunk>>;

fn key_of(chunk: &Chunk) -> usize {
    core::ptr::from_ref(chunk).addr()
}

impl Blocks {
    /// There is no block yet.
    pub(super) fn new() -> Self {
        Self {
            live: RBTree::new(),
            quarantine: [const { None }; MOST_BLOCKS + 1],
            oldest: 0,
            len: 0,
            bytes: 0,
        }
    }

    /// Makes the entry for [`Self::add`], if there is memory.
    pub(super) fn entry_for(chunk: &Arc<Chunk>) -> Option<Entry> {
        RBTreeNode::new(key_of(chunk), chunk.clone(), GFP_ATOMIC | __GFP_NOWARN).ok()
    }

    /// Keeps a new block.
    pub(super) fn add(&mut self, entry: Entry) {
        self.live.insert(entry);
    }

    /// Lets go of a block that has been freed.
    pub(super) fn remove(&mut self, chunk: &Chunk) -> Option<Entry> {
        self.live.remove_node(&key_of(chunk))
    }

    /// The first live block after `previous`, in an order that does not change.
    pub(super) fn live_after(&self, previous: Option<&Chunk>) -> Option<Arc<Chunk>> {
        let cursor = self
            .live
            .cursor_lower_bound(&previous.map_or(0, |it| key_of(it) + 1))?;
        Some(cursor.current().1.clone())
    }

    /// Puts a freed block in quarantine. Returns the first that is [`Self::overdue`].
    pub(super) fn retire(&mut self, chunk: Arc<Chunk>) -> Option<Arc<Chunk>> {
        self.bytes += chunk.bytes().len();
        let place = (self.oldest + self.len) % self.quarantine.len();
        *self.quarantine.get_mut(place)? = Some(chunk);
        self.len += 1;
        self.overdue()
    }

    /// Takes out the oldest block, if too many are in quarantine.
    pub(super) fn overdue(&mut self) -> Option<Arc<Chunk>> {
        let is_over = self.len > MOST_BLOCKS || (self.bytes > MOST_BYTES && self.len > 1);
        is_over.then(|| self.take_oldest())?
    }

    /// Takes the oldest block out of quarantine.
    pub(super) fn take_oldest(&mut self) -> Option<Arc<Chunk>> {
        let chunk = self.quarantine.get_mut(self.oldest)?.take()?;
        self.oldest = (self.oldest + 1) % self.quarantine.len();
        self.len -= 1;
        self.bytes -= chunk.bytes().len();
        Some(chunk)
    }
}

/// Makes a freed block ready for the quarantine.
pub(super) fn poison(chunk: &Chunk, flags: Flags) {
    if flags.any(Flags::POISON) {
        chunk.bytes().fill(POISON);
    }
    checkers::forbid(chunk.bytes(), Forbidden::Freed);
}

/// Reports a write to a block while it was in quarantine, and gives the block back.
pub(super) fn release(chunk: Arc<Chunk>, flags: Flags) {
    let bytes = chunk.bytes();
    let damage = flags
        .any(Flags::POISON)
        .then(|| bytes.find_other_than(POISON));
    if let Some(place) = damage.flatten() {
        chunk.with_record(0, |record| {
            record.report(Fault::Poison, "poison overwritten", bytes, place);
            Some(())
        });
    }
}
