// SPDX-License-Identifier: GPL-2.0

//! Call stacks, and addresses in forms that are fit to print. Any context, unless noted.

use super::{c, unwind};
use core::ffi::CStr;

/// The most frames of a stack.
pub(super) const DEPTH: usize = 24;

/// The room for the name of a code address, with its NUL.
pub(super) const SYMBOL_BYTES: usize = 160;

/// The return addresses that led here.
pub(crate) struct Stack {
    frames: [usize; DEPTH],
    len: usize,
}

impl Stack {
    /// Unwinds the current stack with the kernel's unwinder, which takes a thousand instructions a
    /// frame, but is proof against a damaged stack.
    #[inline(never)]
    pub(crate) fn here() -> Self {
        let mut frames = [0; DEPTH];
        let len = unwind::by_kernel(&mut frames).len();
        Self { frames, len }
    }

    /// Like [`Self::here`], but quick enough for every allocation, once a stack may be saved. It may
    /// end at the system call, interrupt or work item that led here.
    #[inline(always)]
    pub(crate) fn here_inlined() -> Self {
        let mut stack = Self {
            frames: [0; DEPTH],
            len: 0,
        };
        let frames = &mut stack.frames;
        stack.len = unwind::by_rules(frames).unwrap_or_else(|| unwind::by_kernel(frames).len());
        stack
    }

    /// Returns a hash of all frames, ours included.
    #[inline]
    pub(super) fn hash(&self) -> u64 {
        self.frames
            .iter()
            .take(self.len)
            .fold(1, |hash: u64, &frame| {
                (hash ^ frame as u64)
                    .wrapping_mul(0x9e37_79b9_7f4a_7c15)
                    .rotate_left(32)
            })
    }

    /// Returns the frames from the caller of `rust_slab.ko` outwards, without our own.
    pub(crate) fn frames(&self) -> &[usize] {
        let all = self.frames.get(..self.len).unwrap_or_default();
        // SAFETY: The shim only compares the address.
        let is_ours = |frame: &&usize| unsafe { c::shim_is_our_code(**frame) };
        // Some unwinders start with frames of their own.
        let unwinder = all.iter().take_while(|frame| !is_ours(frame)).count();
        let ours = all.iter().skip(unwinder).take_while(is_ours).count();
        all.get(unwinder + ours..).unwrap_or_default()
    }

    /// Returns the address from which `rust_slab.ko` was called, or 0 if that is not known.
    pub(crate) fn caller(&self) -> usize {
        self.frames().first().copied().unwrap_or(0)
    }
}

/// Where the call into this module really returns to, given the address that was on the stack.
///
/// `function_graph` and kretprobes put a trampoline in the place of a return address. Only the
/// unwinder knows the original, and it is slow, so it is asked only while the task has such a return.
#[cold]
pub(crate) fn untraced(return_address: usize) -> usize {
    // SAFETY: The shim only reads the current task.
    if !unsafe { c::shim_returns_are_diverted() } {
        return return_address;
    }
    match Stack::here().caller() {
        0 => return_address,
        caller => caller,
    }
}

/// A string in `N` bytes, which ends at its first NUL.
pub(crate) struct Text<const N: usize>(pub(crate) [u8; N]);

/// The name of a code address.
pub(crate) type Symbol = Text<SYMBOL_BYTES>;

impl<const N: usize> Text<N> {
    /// Returns the string, or `?` if it has no NUL or is not UTF-8.
    pub(crate) fn as_str(&self) -> &str {
        match CStr::from_bytes_until_nul(&self.0) {
            Ok(text) => text.to_str().unwrap_or("?"),
            Err(_) => "?",
        }
    }
}

impl Symbol {
    /// Returns only the function's name.
    pub(crate) fn function(&self) -> &str {
        let name = self.as_str();
        let end = name.bytes().position(|byte| byte == b'+');
        end.and_then(|end| name.get(..end)).unwrap_or(name)
    }
}

/// Formats a code address as `function+offset/size [module]`, or as `(unknown)`.
pub(crate) fn symbol(address: usize) -> Symbol {
    let mut text = Text([0; SYMBOL_BYTES]);
    // SAFETY: The shim writes no more than the room that it is told of.
    unsafe { c::shim_format_symbol(text.0.as_mut_ptr().cast(), text.0.len(), address) };
    text
}

/// Formats a data address as `%p` does, hashed so that the kernel's layout stays secret.
pub(crate) fn hashed(address: usize) -> Text<24> {
    let mut text = Text([0; 24]);
    // SAFETY: The shim writes no more than the room that it is told of.
    unsafe { c::shim_format_hashed(text.0.as_mut_ptr().cast(), text.0.len(), address) };
    text
}
