// SPDX-License-Identifier: GPL-2.0

//! Call stacks that are kept for good, in the kernel's stack depot.
//!
//! A stack is kept as the names of its frames. An address would lose its meaning when its module
//! unloads or finishes its init function, and might later belong to another module.
//!
//! The stack depot stores any list of words once, and gives a handle to it. A [`Frame`] is the
//! handle of a name's bytes, and a [`SavedStack`] is the handle of a list of frames. Reading either
//! takes no lock, so a report can print them from any context.

use super::{
    c, context,
    stack::{symbol, Stack, Symbol, Text, DEPTH, SYMBOL_BYTES},
};
use core::sync::atomic::{
    AtomicU64,
    Ordering::{Acquire, Relaxed, Release},
};
use kernel::{error::to_result, prelude::*};

const WORD_BYTES: usize = size_of::<usize>();

/// Stores `words`. Returns their handle, or `None` if the stack depot is full or there are no
/// words.
fn store(words: &[usize]) -> Option<u32> {
    // SAFETY: The stack depot only reads the words, and the slice has that many.
    match unsafe { c::shim_stack_depot_save(words.as_ptr().cast_mut(), words.len() as u32) } {
        0 => None,
        handle => Some(handle),
    }
}

/// Returns the words of a handle from [`store`]. Handle 0 has none.
fn fetch(handle: u32) -> &'static [usize] {
    let mut words = core::ptr::null_mut();
    // SAFETY: The handle is 0 or the stack depot's: this file makes handles only with `store`, and
    // `SavedStack::from_checksummed` checks those that a client could have overwritten.
    match unsafe { c::shim_stack_depot_fetch(handle, &mut words) } {
        0 => &[],
        // SAFETY: The stack depot never changes or frees words that were saved without a count.
        len => unsafe { core::slice::from_raw_parts(words, len as usize) },
    }
}

/// The name that a return address had when its stack was saved.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Frame(u32);

impl Frame {
    /// Looks up the name of `address`, and stores it in the stack depot.
    fn save(address: usize) -> Option<Self> {
        let name = symbol(address);
        let mut words = [0; SYMBOL_BYTES / WORD_BYTES];
        for (word, bytes) in words.iter_mut().zip(name.0.chunks_exact(WORD_BYTES)) {
            *word = usize::from_ne_bytes(bytes.try_into().ok()?);
        }
        let used = name.as_str().len().div_ceil(WORD_BYTES);
        store(words.get(..used)?).map(Self)
    }

    /// Returns the name, as `function+offset/size [module]`. Any context.
    pub(crate) fn name(self) -> Symbol {
        let words = fetch(self.0);
        if words.is_empty() {
            return symbol(0);
        }
        let mut name = Text([0; SYMBOL_BYTES]);
        let bytes = words.iter().flat_map(|word| word.to_ne_bytes());
        for (place, byte) in name.0.iter_mut().zip(bytes) {
            *place = byte;
        }
        name
    }
}

/// A saved stack. The default is one without frames.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct SavedStack(u32);

impl SavedStack {
    /// Sets up the kernel's stack depot. May sleep.
    pub(crate) fn prepare() -> Result {
        // SAFETY: `stack_depot_init()` may be called any number of times.
        to_result(unsafe { c::shim_stack_depot_init() })
    }

    /// Saves `stack`, or no frames if the stack depot is full.
    ///
    /// Needs [`Self::prepare`] and `context::may_lock`.
    pub(crate) fn new(stack: &Stack) -> Self {
        let Some(addresses) = store(stack.frames()) else {
            return Self::default();
        };
        if let Some(saved) = RECENT.find(addresses) {
            return saved;
        }
        let Some(saved) = Self::name_frames(fetch(addresses)) else {
            return Self::default();
        };
        RECENT.add(addresses, saved);
        saved
    }

    /// Looks up the name of each address, and saves the list of those names.
    fn name_frames(addresses: &[usize]) -> Option<Self> {
        let mut frames = [0; DEPTH];
        for (frame, &address) in frames.iter_mut().zip(addresses) {
            *frame = Frame::save(address)?.0 as usize;
        }
        store(frames.get(..addresses.len())?).map(Self)
    }

    /// Returns the handle together with a checksum, for storing where a client's overrun can reach
    /// it.
    pub(crate) fn checksummed(self) -> u64 {
        u64::from(self.0) << 32 | u64::from(!self.0.wrapping_mul(0x9e37_79b1).rotate_left(13))
    }

    /// Undoes [`Self::checksummed`]. Returns `None` if the word was overwritten, since the stack
    /// depot must not be given a handle that it did not make.
    pub(crate) fn from_checksummed(word: u64) -> Option<Self> {
        let saved = Self((word >> 32) as u32);
        (saved.checksummed() == word).then_some(saved)
    }

    /// Returns the frames, from the innermost outwards. Any context.
    pub(crate) fn frames(self) -> impl Iterator<Item = Frame> {
        fetch(self.0).iter().map(|&handle| Frame(handle as u32))
    }

    /// Returns the innermost frame. Any context.
    pub(crate) fn caller(self) -> Frame {
        self.frames().next().unwrap_or_default()
    }
}

/// A set-associative cache of the stacks that were named lately. Looking up symbols is too slow to
/// do for every allocation.
///
/// Each way has the handle of a list of addresses in its upper half, and the [`SavedStack`] for
/// them in its lower half. An unused way is 0.
struct RecentStacks([[AtomicU64; Self::WAYS]; Self::SETS]);

static RECENT: RecentStacks =
    RecentStacks([const { [const { AtomicU64::new(0) }; RecentStacks::WAYS] }; RecentStacks::SETS]);

impl RecentStacks {
    const SETS: usize = 256;
    const WAYS: usize = 8;

    /// Returns the ways in which the stack with this handle may be cached.
    fn set(&self, addresses: u32) -> &[AtomicU64] {
        let index = (addresses.wrapping_mul(0x9e37_79b1) >> 24) as usize % Self::SETS;
        self.0.get(index).map_or(&[], |set| set)
    }

    fn find(&self, addresses: u32) -> Option<SavedStack> {
        for way in self.set(addresses) {
            // Pairs with the store in `add`, so that the stack depot's words are seen too.
            let way = way.load(Acquire);
            if (way >> 32) as u32 == addresses {
                return Some(SavedStack(way as u32));
            }
        }
        None
    }

    /// Caches a stack in an unused way of its set, or else in one that the clock picks.
    fn add(&self, addresses: u32, saved: SavedStack) {
        let set = self.set(addresses);
        let unused = set.iter().find(|way| way.load(Relaxed) == 0);
        let any = set.get(context::now_ms() as usize % Self::WAYS);
        if let Some(way) = unused.or(any) {
            way.store(u64::from(addresses) << 32 | u64::from(saved.0), Release);
        }
    }

    fn clear(&self) {
        for way in self.0.as_flattened() {
            way.store(0, Relaxed);
        }
    }
}

/// Makes later stacks look up the names of their frames afresh. Any context.
///
/// Call this whenever a module loads, before any of its code runs. Its code may lie where that of
/// an earlier module did, and would otherwise be reported under the earlier module's names.
pub(crate) fn clear_name_cache() {
    RECENT.clear();
}
