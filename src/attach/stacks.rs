// SPDX-License-Identifier: GPL-2.0

//! Each distinct stack that has allocated, found by its hash or by its number. Any context, unless noted.
//!
//! Two stacks with the same 64-bit hash are taken to be one. The hash covers the owner and the size
//! too, so an object's entry tells all that its free needs to know.

use super::{
    entry::STACK_NUMBERS,
    frames::Frame,
    store::{Arena, Link, Store},
    walk::DEPTH,
};
use crate::{
    account::{Column, Tally},
    policy::{
        attribution::{attribute, Attribution, Source},
        roles::Role,
    },
    sys::gfp::Gfp,
};
use core::{
    iter, ptr,
    sync::atomic::{AtomicU32, Ordering::Relaxed},
};
use kernel::prelude::*;

const CHAIN_BITS: u32 = 15;

/// The numbers in each piece of the table by number.
const PIECE: usize = 512;

/// The last numbers go only to bare call sites, so that bytes by site stay exact when stacks run out.
const FULL_STACKS: u32 = STACK_NUMBERS - STACK_NUMBERS / 8;

/// A running hash of a stack.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Hash(u64);

impl Hash {
    /// Starts the hash for an allocation of this size.
    #[inline(always)]
    pub(super) fn new(source: Source, bytes: usize) -> Self {
        Self(0).with_word(bytes << 3 | source as usize)
    }

    /// Adds a frame or a tally. Each has an address of its own while the ledger lasts.
    #[inline(always)]
    pub(super) fn with<T>(self, value: &T) -> Self {
        self.with_word(ptr::from_ref(value).addr())
    }

    #[inline(always)]
    fn with_word(self, word: usize) -> Self {
        Self((self.0.rotate_left(29) ^ word as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15))
    }
}

/// The frames that a walk has kept.
pub(super) struct Trail {
    frames: [Option<&'static Frame>; DEPTH],
    len: usize,
}

impl Trail {
    /// A trail with no frame.
    pub(super) fn new() -> Self {
        Self {
            frames: [None; DEPTH],
            len: 0,
        }
    }

    /// Adds the next frame outwards, if there is room.
    pub(super) fn push(&mut self, frame: &'static Frame) {
        if let Some(place) = self.frames.get_mut(self.len) {
            *place = Some(frame);
            self.len += 1;
        }
    }

    fn iter(&self) -> impl Iterator<Item = &'static Frame> + '_ {
        self.frames.iter().map_while(|frame| *frame)
    }

    fn attribute(&self, source: Source) -> Option<Attribution> {
        let (mut roles, mut inner) = ([Role::Plain; DEPTH], 0);
        let built_in = self.iter().take_while(|frame| frame.code.is_none());
        for (role, frame) in roles.iter_mut().zip(built_in) {
            *role = frame.role;
            inner += 1;
        }
        attribute(source, roles.get(..inner)?, inner < self.len)
    }
}

/// A stack whose allocations are counted.
pub(super) struct Stack {
    pub(super) number: u32,
    pub(super) column: Column,
    pub(super) tally: &'static Tally,
    /// The size of each of its objects; or for pages, of each part that has an entry.
    pub(super) bytes: usize,
    pub(super) attribution: Attribution,
    /// From the innermost outwards, without those of the allocator.
    pub(super) frames: &'static [&'static Frame],
}

impl Stack {
    /// The frame that names its call site.
    pub(super) fn site(&self) -> Option<&'static Frame> {
        self.frames.get(self.attribution.site).copied()
    }

    /// The frames beyond that one.
    pub(super) fn callers(&self) -> &'static [&'static Frame] {
        let callers = self.frames.get(self.attribution.site + 1..);
        callers.unwrap_or_default()
    }
}

/// A hash that has been seen, and its stack if that is counted.
pub(super) struct Seen {
    next: Link<Seen>,
    hash: Hash,
    pub(super) stack: Option<&'static Stack>,
}

/// An allocation whose stack may be new.
#[derive(Clone, Copy)]
pub(super) struct Sighting<'a> {
    pub(super) hash: Hash,
    pub(super) trail: &'a Trail,
    pub(super) source: Source,
    pub(super) bytes: usize,
    pub(super) tally: &'static Tally,
}

/// Both tables.
pub(super) struct Stacks {
    chains: KVVec<Link<Seen>>,
    pieces: KVVec<Link<[Link<Stack>; PIECE]>>,
    /// The highest number so far.
    last: AtomicU32,
}

impl Stacks {
    /// The memory that the tables take from the start.
    pub(super) const FIXED_BYTES: usize =
        size_of::<usize>() * ((1 << CHAIN_BITS) + STACK_NUMBERS as usize / PIECE);

    /// Makes empty tables. May sleep.
    pub(super) fn new() -> Result<Self> {
        Ok(Self {
            chains: Link::table(1 << CHAIN_BITS)?,
            pieces: Link::table(STACK_NUMBERS as usize / PIECE)?,
            last: AtomicU32::new(0),
        })
    }

    #[inline(always)]
    fn chain(&self, hash: Hash) -> Option<&Link<Seen>> {
        self.chains
            .get((hash.0 >> (u64::BITS - CHAIN_BITS)) as usize)
    }

    /// What is known of `hash`.
    #[inline(always)]
    pub(super) fn find(&self, hash: Hash) -> Option<&'static Seen> {
        let mut seen = self.chain(hash)?.get()?;
        while seen.hash != hash {
            seen = seen.next.get()?;
        }
        Some(seen)
    }

    /// The stack with this number.
    #[inline(always)]
    pub(super) fn get(&self, number: u32) -> Option<&'static Stack> {
        let piece = self.pieces.get(number as usize / PIECE)?.get()?;
        piece.get(number as usize % PIECE)?.get()
    }

    /// The numbers so far lie below this.
    pub(super) fn end(&self) -> u32 {
        self.last.load(Relaxed) + 1
    }

    /// Judges a stack, and remembers it. Fails if there is no memory, or no number.
    pub(super) fn add(&self, new: Sighting<'_>, store: &Store, gfp: Gfp) -> Option<&'static Seen> {
        let Some(attribution) = new.trail.attribute(new.source) else {
            return self.insert(new.hash, store, gfp, |_| Some(None));
        };
        let site = attribution.site;
        let serving = new.trail.iter().take_while(|frame| frame.role.serves());
        let (mut hash, mut kept) = (new.hash, serving.count().min(site)..new.trail.len);
        if self.end() > FULL_STACKS {
            let kind = attribution.kind as usize * 2 + usize::from(attribution.is_asked_for);
            hash = Hash::new(new.source, new.bytes)
                .with(new.tally)
                .with_word(kind);
            hash = new.trail.iter().nth(site).map_or(hash, |it| hash.with(it));
            kept = site..site + 1;
        }
        self.insert(hash, store, gfp, |arena| {
            let frames = new.trail.iter().skip(kept.start);
            let stack = Stack {
                number: self.end(),
                column: Column::of(attribution),
                tally: new.tally,
                bytes: new.bytes,
                attribution: Attribution {
                    site: site - kept.start,
                    ..attribution
                },
                frames: arena.keep_all(kept.end.saturating_sub(kept.start), frames)?,
            };
            self.number(stack, arena).map(Some)
        })
    }

    fn insert(
        &self,
        hash: Hash,
        store: &Store,
        gfp: Gfp,
        make: impl FnOnce(&mut Arena) -> Option<Option<&'static Stack>>,
    ) -> Option<&'static Seen> {
        let add = |arena: &mut Arena| {
            // Another CPU may have just added it.
            if let Some(seen) = self.find(hash) {
                return Some(seen);
            }
            let (chain, stack) = (self.chain(hash)?, make(arena)?);
            let next = Link::new(chain.get());
            let seen = arena.keep(Seen { next, hash, stack });
            seen.inspect(|&seen| chain.set(Some(seen)))
        };
        self.find(hash).or_else(|| store.with(gfp, add))
    }

    /// Enters `stack` under its number, which is the next.
    fn number(&self, stack: Stack, arena: &mut Arena) -> Option<&'static Stack> {
        let link = self.pieces.get(stack.number as usize / PIECE)?;
        if link.get().is_none() {
            let piece = arena.keep_all(PIECE, iter::repeat_with(|| Link::new(None)))?;
            link.set(piece.try_into().ok());
        }
        let place = link.get()?.get(stack.number as usize % PIECE)?;
        let stack = arena.keep(stack)?;
        place.set(Some(stack));
        self.last.store(stack.number, Relaxed);
        Some(stack)
    }
}
