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
    c,
    global::Loading,
    memo::Memo,
    stack::{symbol, Stack, Symbol, Text, DEPTH, SYMBOL_BYTES},
    unwind,
};
use kernel::{error::to_result, prelude::*};

const WORD_BYTES: usize = size_of::<usize>();

/// The handles of the stacks that were saved lately, by the hash of their addresses, and those of
/// their frames, by address. Looking up symbols is too slow to do for every allocation.
static RECENT: Memo = Memo::new();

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

/// Returns the handle that [`RECENT`] has for `key`, or else the one that `save` makes.
#[inline(always)]
fn recall(key: u64, save: impl FnOnce() -> Option<u32>) -> Option<u32> {
    let Some(recent) = RECENT.table() else {
        return save();
    };
    (recent.find(key)).or_else(|| save().inspect(|&handle| recent.add(key, handle)))
}

/// The handle of the name that a return address had when its stack was saved, or else the address.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Frame(usize);

impl Frame {
    /// Looks up the name of `address`, stores it in the stack depot, and returns its handle.
    fn save(address: usize) -> Option<u32> {
        let name = symbol(address);
        let mut words = [0; SYMBOL_BYTES / WORD_BYTES];
        for (word, bytes) in words.iter_mut().zip(name.0.chunks_exact(WORD_BYTES)) {
            *word = usize::from_ne_bytes(bytes.try_into().ok()?);
        }
        let used = name.as_str().len().div_ceil(WORD_BYTES);
        store(words.get(..used)?)
    }

    /// Returns the name, as `function+offset/size [module]`. Any context.
    pub(crate) fn name(self) -> Symbol {
        let words = u32::try_from(self.0).map_or(&[][..], fetch);
        if words.is_empty() {
            return symbol(self.0);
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
    /// Sets up the kernel's stack depot, and the tables that make saving quick. May sleep.
    pub(crate) fn prepare() -> Result {
        // SAFETY: `stack_depot_init()` may be called any number of times.
        to_result(unsafe { c::shim_stack_depot_init() })?;
        RECENT.prepare()?;
        unwind::remember_rules()
    }

    /// Saves `stack`, or no frames if the stack depot is full.
    ///
    /// Needs [`Self::prepare`] and `context::may_lock`.
    #[inline]
    pub(crate) fn new(stack: &Stack) -> Self {
        Self(recall(stack.hash(), || Self::save(stack)).unwrap_or(0))
    }

    /// Like [`Self::new`], but the frames are named only when they are shown. That spares a search
    /// of a module's symbols for each new frame. A frame of a module that has gone loses its name.
    pub(crate) fn unnamed(stack: &Stack) -> Self {
        Self(store(stack.frames()).unwrap_or(0))
    }

    /// Stores the list of the frames' names, and returns its handle.
    #[cold]
    #[inline(never)]
    fn save(stack: &Stack) -> Option<u32> {
        // The stack depot cuts the addresses off at an interrupt's entry. And if it is full, this
        // fails before any symbol is looked up.
        let addresses = fetch(store(stack.frames())?);
        let mut frames = [0; DEPTH];
        for (frame, &address) in frames.iter_mut().zip(addresses) {
            *frame = recall(address as u64, || Frame::save(address))? as usize;
        }
        store(frames.get(..addresses.len())?)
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
        fetch(self.0).iter().map(|&word| Frame(word))
    }

    /// Returns the innermost frame. Any context.
    pub(crate) fn caller(self) -> Frame {
        self.frames().next().unwrap_or_default()
    }
}

/// Owns what is remembered about code addresses. Dropping it frees that. May sleep.
pub(crate) struct KnownCode(());

impl KnownCode {
    /// Makes the owner, which must be dropped after all parts that save stacks.
    pub(crate) fn new(_: &Loading) -> Self {
        Self(())
    }

    /// Makes later stacks look up the names and rules of their frames afresh. Any context.
    ///
    /// Call this when a module comes, before any of its code runs, and when its init code or the
    /// rest has run for the last time. Other code may lie where a module's did, and would otherwise
    /// be unwound by that module's rules and reported under its names.
    pub(crate) fn forget() {
        RECENT.clear();
        unwind::forget_rules();
    }
}

impl Drop for KnownCode {
    fn drop(&mut self) {
        // SAFETY: By the contract of `Loading::new`, all clients and all parts that use these are gone.
        unsafe {
            RECENT.free();
            unwind::free_rules();
        }
    }
}
