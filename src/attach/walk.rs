// SPDX-License-Identifier: GPL-2.0

//! Follows an allocation's stack to its owner, and picks the frames that are worth keeping. Any context.

use super::frames::Frame;
use crate::{
    account::Tally,
    policy::roles::Role,
    sys::unwind::{Cursor, Rule},
};

/// The most frames that a walk looks at.
pub(super) const DEPTH: usize = 64;

/// The frames of the core that are kept, besides those of its allocators.
const CORE_FRAMES: usize = 6;

/// The frames that are kept beyond the owner's first. They say who called its wrapper.
const CALLERS: usize = 4;

/// A source of return addresses, from the innermost outwards.
pub(super) trait Returns {
    /// The current one, or nothing at the end of the stack.
    fn address(&self) -> Option<usize>;

    /// Goes on to the caller of `frame`, which is that of the current address.
    fn leave(&mut self, frame: &Frame) -> Result<(), Stuck>;
}

/// The live stack, read by the remembered rules of its frames.
#[derive(Clone, Copy)]
pub(super) struct Remembered(Cursor);

impl Remembered {
    /// # Safety
    ///
    /// The function that made `cursor` does not return while the result is in use.
    #[inline(always)]
    pub(super) unsafe fn new(cursor: Cursor) -> Self {
        Self(cursor)
    }
}

impl Returns for Remembered {
    #[inline(always)]
    fn address(&self) -> Option<usize> {
        Some(self.0.address())
    }

    #[inline(always)]
    fn leave(&mut self, frame: &Frame) -> Result<(), Stuck> {
        let Rule::Up(step) = frame.rule else {
            return Err(Stuck::NoRule);
        };
        // SAFETY: The stack is live, by the contract of `new`. The step is that of this address, and
        // a frame is retired when its code is unloaded.
        self.0 = unsafe { self.0.up(step) }.ok_or(Stuck::NoRule)?;
        Ok(())
    }
}

impl Returns for &[usize] {
    fn address(&self) -> Option<usize> {
        self.first().copied()
    }

    fn leave(&mut self, _: &Frame) -> Result<(), Stuck> {
        *self = self.get(1..).unwrap_or_default();
        Ok(())
    }
}

/// Why a walk has failed.
#[derive(Clone, Copy)]
pub(super) enum Stuck {
    /// Only the kernel's unwinder can get past one of the frames.
    NoRule,
    /// A return address has no frame.
    NoFrame,
}

/// Who may own an allocation, other than the first module on its stack.
#[derive(Clone, Copy)]
pub(super) struct Owners<'a> {
    /// The heap that has served it, which owns it whatever the stack says.
    pub(super) heap: Option<&'a Tally>,
    /// The kernel's built-in code, if that is attached.
    pub(super) kernel: Option<&'a Tally>,
}

/// Calls `keep` with the frames to keep. Returns the allocation's owner, if that is attached.
#[inline(always)]
pub(super) fn walk<'a>(
    mut returns: impl Returns,
    owners: Owners<'a>,
    frame_of: impl Fn(usize) -> Option<&'static Frame>,
    mut keep: impl FnMut(&'static Frame),
) -> Result<Option<&'a Tally>, Stuck> {
    let without_module = owners.heap.or(owners.kernel);
    let frames_for = |tally: &Tally, usual| {
        if tally.wants_whole_stacks() {
            DEPTH
        } else {
            usual
        }
    };
    let mut left = without_module.map_or(CORE_FRAMES, |tally| frames_for(tally, CORE_FRAMES));

    let mut frame = loop {
        let Some(address) = returns.address() else {
            return Ok(without_module);
        };
        let frame = frame_of(address).ok_or(Stuck::NoFrame)?;
        if frame.ends_search {
            break frame;
        }
        if left > 0 {
            keep(frame);
            left -= usize::from(frame.is_plain);
        }
        returns.leave(frame)?;
    };
    let Some(code) = frame.code else {
        if left > 0 {
            keep(frame);
        }
        return Ok(without_module.filter(|_| frame.role == Role::Boundary));
    };

    let Some(owner) = owners.heap.or_else(|| code.tally.get()) else {
        return Ok(None);
    };
    keep(frame);
    for _ in 0..frames_for(owner, CALLERS) {
        returns.leave(frame)?;
        let Some(address) = returns.address() else {
            break;
        };
        frame = frame_of(address).ok_or(Stuck::NoFrame)?;
        keep(frame);
        if frame.role == Role::Boundary {
            break;
        }
    }
    Ok(Some(owner))
}
