// SPDX-License-Identifier: GPL-2.0

//! Bytes that belong to the allocator for the moment, but hold no Rust value.

use super::checkers::Quiet;
use core::{arch::asm, marker::PhantomData, ops::Range};

/// Up to this many bytes, plain stores are faster than `memset`, whose string instruction is slow
/// to start.
const SHORT: usize = 256;

/// Whether the compiler loads and stores a word at any address at once. For arm64 it goes byte by
/// byte, unless it knows that the word is aligned.
const STORES_UNALIGNED: bool = cfg!(target_arch = "x86_64");

/// Starts to fetch the cache line of `address`, which may be any number.
#[inline(always)]
pub(crate) fn prefetch(address: usize) {
    // SAFETY: A prefetch changes nothing, and never faults.
    unsafe {
        #[cfg(target_arch = "x86_64")]
        asm!("prefetcht0 [{}]", in(reg) address, options(nomem, nostack, preserves_flags));
        #[cfg(target_arch = "aarch64")]
        asm!("prfm pstl1keep, [{}]", in(reg) address, options(nomem, nostack, preserves_flags));
    }
}

/// Returns `value`, but keeps the compiler from knowing that. Unlike `black_box`, it needs no stack.
#[inline(always)]
pub(crate) fn opaque(mut value: usize) -> usize {
    // SAFETY: There is no instruction.
    unsafe { asm!("/* {} */", inout(reg) value, options(pure, nomem, nostack, preserves_flags)) };
    value
}

/// A word at any address.
#[repr(C, packed)]
struct Unaligned(u64);

/// A range of memory that may be read and written whatever KASAN thinks of it. Any context.
///
/// # Invariants
///
/// The range is mapped for `'a`, and no Rust reference points into it.
#[derive(Clone, Copy)]
pub(crate) struct Bytes<'a> {
    start: *mut u8,
    len: usize,
    _life: PhantomData<&'a ()>,
}

impl Bytes<'_> {
    /// Takes `len` bytes from the address `start`.
    ///
    /// # Safety
    ///
    /// The range must satisfy the type's invariants.
    #[inline(always)]
    pub(crate) unsafe fn new(start: usize, len: usize) -> Self {
        Self {
            start: start as *mut u8,
            len,
            _life: PhantomData,
        }
    }

    /// Returns the address of the first byte.
    pub(crate) fn address(self) -> usize {
        self.start as usize
    }

    /// Returns the number of bytes.
    pub(crate) fn len(self) -> usize {
        self.len
    }

    /// Returns as much of `range` as lies within these bytes.
    pub(crate) fn part(self, range: Range<usize>) -> Self {
        let end = range.end.min(self.len);
        let start = range.start.min(end);
        // INVARIANT: The part lies within the whole.
        Self {
            start: self.start.wrapping_add(start),
            len: end - start,
            ..self
        }
    }

    /// Sets every byte.
    #[inline(always)]
    pub(crate) fn fill(self, value: u8) {
        let _quiet = Quiet::new();
        // SAFETY: The range is writable, by the invariants.
        unsafe { self.start.write_bytes(value, self.len) }
    }

    /// Like [`Self::fill`], but faster for a range that is often short.
    #[inline(always)]
    pub(crate) fn fill_short(self, value: u8) {
        if STORES_UNALIGNED {
            // SAFETY: Any range is made of whole, aligned bytes.
            unsafe { self.fill_units::<u8>(value) }
        } else {
            self.fill(value);
        }
    }

    /// Sets every byte. A short range takes two runs of stores, which may overlap, and no loop.
    ///
    /// # Safety
    ///
    /// The range is made of whole, aligned `T`s, and a `T` is an integer of at most 8 bytes.
    #[inline(always)]
    pub(crate) unsafe fn fill_units<T>(self, value: u8) {
        let fill_ends = |len: usize| {
            let _quiet = Quiet::new();
            for offset in [0, self.len - len] {
                // SAFETY: Each call below passes whole `T`s, and no more than the range has.
                unsafe {
                    (self.start.add(offset).cast::<T>())
                        .write_bytes(value, len / const { size_of::<T>() })
                }
            }
        };
        match self.len {
            _ if !self.is_short() => self.fill(value),
            len if len > 128 => fill_ends(SHORT / 2),
            len if len > 64 => fill_ends(64),
            len if len > 32 => fill_ends(32),
            len if len > 16 => fill_ends(16),
            _ => fill_ends(8),
        }
    }

    /// Returns whether [`Self::fill_units`] calls no function.
    #[inline(always)]
    pub(crate) fn is_short(self) -> bool {
        (8..=SHORT).contains(&self.len)
    }

    /// Calls `visit` with words that cover the range, if it has 8 bytes. The last two may overlap.
    #[inline(always)]
    fn for_each_word(self, mut visit: impl FnMut(*mut Unaligned)) {
        let Some(last) = self.len.checked_sub(8) else {
            return;
        };
        for index in 0..last.div_ceil(8) {
            visit(self.start.wrapping_add(8 * index).cast());
        }
        visit(self.start.wrapping_add(last).cast());
    }

    /// Copies as many bytes as both have.
    pub(crate) fn copy_from(self, source: Bytes<'_>) {
        let _quiet = Quiet::new();
        // SAFETY: Both ranges are valid for the shorter length, by the invariants.
        unsafe { self.start.copy_from(source.start, self.len.min(source.len)) }
    }

    /// Returns the offset of the first byte that is not `value`.
    #[inline(always)]
    pub(crate) fn find_other_than(self, value: u8) -> Option<usize> {
        let _quiet = Quiet::new();
        // Compare whole words first, since `memchr_inv` reads a short range one byte at a time.
        if STORES_UNALIGNED && self.len >= 8 {
            let mut differences = 0;
            self.for_each_word(|word| {
                // SAFETY: The word lies in the range.
                differences |= unsafe { word.read() }.0 ^ u64::from_ne_bytes([value; 8]);
            });
            if differences == 0 {
                return None;
            }
        }
        // SAFETY: The range is readable, by the invariants.
        let found =
            unsafe { kernel::bindings::memchr_inv(self.start.cast(), value.into(), self.len) };
        (!found.is_null()).then(|| found as usize - self.address())
    }

    /// Returns the first `N` words, or zeroes if there are fewer.
    pub(crate) fn words<const N: usize>(self) -> [u64; N] {
        let _quiet = Quiet::new();
        if self.len < size_of::<[u64; N]>() {
            return [0; N];
        }
        // SAFETY: The words lie in the range, and any bits are a valid `u64`.
        unsafe { self.start.cast::<[u64; N]>().read_unaligned() }
    }

    /// Sets the first `N` words, if there are that many.
    pub(crate) fn set_words<const N: usize>(self, words: [u64; N]) {
        let _quiet = Quiet::new();
        if self.len >= size_of::<[u64; N]>() {
            // SAFETY: The words lie in the range.
            unsafe { self.start.cast::<[u64; N]>().write_unaligned(words) }
        }
    }
}

/// Reads the word at `address`, which may be any number, if that is mapped RAM. Any context.
pub(crate) fn peek(address: usize) -> Option<usize> {
    let mut word = 0usize;
    // SAFETY: The shim writes one word, and handles a fault.
    unsafe { super::c::shim_peek(address, &mut word) }.then_some(word)
}
