// SPDX-License-Identifier: GPL-2.0

//! Call stacks, and addresses in forms that are fit to print. Any context, unless noted.

use super::c;
use core::ffi::CStr;
use kernel::{error::to_result, prelude::*};

const DEPTH: usize = 24;

/// The return addresses that led here.
pub(crate) struct Stack {
    frames: [usize; DEPTH],
    len: usize,
}

impl Stack {
    #[inline(never)]
    pub(crate) fn here() -> Self {
        let mut frames = [0; DEPTH];
        // SAFETY: There is room for `DEPTH` frames.
        let len = unsafe { c::shim_stack_save(frames.as_mut_ptr(), DEPTH as u32) } as usize;
        Self { frames, len }
    }

    /// The frames from the module's caller outwards.
    pub(crate) fn frames(&self) -> &[usize] {
        let all = self.frames.get(..self.len).unwrap_or_default();
        // SAFETY: The shim only compares the address.
        let is_ours = |frame: &&usize| unsafe { c::shim_is_our_code(**frame) };
        // Some unwinders start with frames of their own.
        let unwinder = all.iter().take_while(|frame| !is_ours(frame)).count();
        let ours = all.iter().skip(unwinder).take_while(is_ours).count();
        all.get(unwinder + ours..).unwrap_or_default()
    }

    /// Where the module was called from, or 0.
    pub(crate) fn caller(&self) -> usize {
        self.frames().first().copied().unwrap_or(0)
    }

    /// Keeps the stack for good. Needs [`Saved::prepare`], and `context::may_lock`.
    pub(crate) fn save(&self) -> Saved {
        let frames = self.frames();
        // SAFETY: The depot only reads the frames.
        Saved(unsafe { c::shim_depot_save(frames.as_ptr().cast_mut(), frames.len() as u32) })
    }
}

/// A stack in the stack depot, or none.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Saved(u32);

impl Saved {
    /// Sets up the depot. May sleep.
    pub(crate) fn prepare() -> Result {
        // SAFETY: `stack_depot_init()` may be called any number of times.
        to_result(unsafe { c::shim_depot_init() })
    }

    /// The handle with a checksum, to be stored where a client's overrun can reach it.
    pub(crate) fn seal(self) -> u64 {
        u64::from(self.0) << 32 | u64::from(!self.0.wrapping_mul(0x9e37_79b1).rotate_left(13))
    }

    /// The depot warns about handles that it did not give out.
    pub(crate) fn unseal(sealed: u64) -> Option<Self> {
        Some(Self((sealed >> 32) as u32)).filter(|saved| saved.seal() == sealed)
    }

    pub(crate) fn frames(self) -> &'static [usize] {
        let mut frames = core::ptr::null_mut();
        // SAFETY: The handle is the depot's, or 0.
        match unsafe { c::shim_depot_fetch(self.0, &mut frames) } {
            0 => &[],
            // SAFETY: The depot never changes or frees a stack that was saved without a count.
            len => unsafe { core::slice::from_raw_parts(frames, len as usize) },
        }
    }

    /// The innermost frame, or 0.
    pub(crate) fn caller(self) -> usize {
        self.frames().first().copied().unwrap_or(0)
    }
}

/// A short string.
pub(crate) struct Text<const N: usize>(pub(crate) [u8; N]);

impl<const N: usize> Text<N> {
    pub(crate) fn as_str(&self) -> &str {
        CStr::from_bytes_until_nul(&self.0)
            .ok()
            .and_then(|it| it.to_str().ok())
            .unwrap_or("?")
    }
}

/// A code address as `function+offset/size [module]`.
pub(crate) fn symbol(address: usize) -> Text<160> {
    let mut text = Text([0; 160]);
    // SAFETY: The shim writes no more than the room that it is told of.
    unsafe { c::shim_format_symbol(text.0.as_mut_ptr().cast(), text.0.len(), address) };
    text
}

/// A data address as `%p` shows it, which gives nothing away.
pub(crate) fn hashed(address: usize) -> Text<24> {
    let mut text = Text([0; 24]);
    // SAFETY: The shim writes no more than the room that it is told of.
    unsafe { c::shim_format_hashed(text.0.as_mut_ptr().cast(), text.0.len(), address) };
    text
}
