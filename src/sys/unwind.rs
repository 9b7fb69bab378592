// SPDX-License-Identifier: GPL-2.0

//! A stack walk that takes a few instructions for each frame, where the kernel's takes a thousand.
//!
//! With the ORC unwinder, each return address has one rule that leads to its caller's frame.
//! [`Step::learn`] finds that rule once, by watching the kernel unwind a made-up stack, and the caller
//! remembers it. Any context, unless noted.

use super::c;

/// Whether this kernel has such rules. The others have frame pointers, which are quick to follow.
pub(crate) const HAS_RULES: bool = cfg!(all(CONFIG_X86_64, CONFIG_UNWINDER_ORC));

const WORD: usize = size_of::<usize>();

/// No frame of the kernel's is larger, and the made-up stack has no room for one.
const LARGEST_FRAME: usize = 8192;

/// Makes [`Step::learn`] ready. No other call of it may be under way.
pub(crate) fn prepare() {
    // SAFETY: The shim only fills an array of its own.
    unsafe { c::shim_unwind_prepare() }
}

/// The registers before and after the kernel has unwound one frame of the made-up stack.
fn unwind_made_up(address: usize, shift: u8) -> Option<(c::shim_registers, c::shim_registers)> {
    let mut old = c::shim_registers {
        ip: 0,
        sp: 0,
        bp: 0,
    };
    let mut new = old;
    // SAFETY: The shim unwinds a stack of its own, and only looks the address up.
    unsafe { c::shim_unwind_once(address, shift, &mut old, &mut new) }.then_some((old, new))
}

/// The way from the frame at some code address to the frame of its caller.
///
/// `saved` says how far below the caller's stack pointer its frame pointer lies. It is 0 if the
/// function leaves that register alone.
#[derive(Clone, Copy)]
pub(crate) enum Step {
    /// The caller's stack pointer lies `distance` above this one.
    FromStackPointer { distance: u16, saved: u16 },
    /// It lies `distance` above the frame pointer.
    FromFramePointer { distance: u16, saved: u16 },
    /// The function has aligned its stack. It keeps the caller's frame pointer at its own, and the
    /// caller's stack pointer `depth` below that.
    Realigned { depth: u16 },
}

impl Step {
    /// Asks the kernel's unwinder. Fails for any other kind of rule, such as a change of stacks.
    pub(crate) fn learn(address: usize) -> Option<Self> {
        let (old, new) = unwind_made_up(address, 0)?;
        // The result follows the frame pointer only if the rule starts from that.
        let is_from_frame_pointer = unwind_made_up(address, 64)?.1.sp != new.sp;
        // Each word of that stack is its address plus 1.
        let source_of = |value: usize| (value % WORD == 1).then(|| value - 1);
        let gap = |high: usize, low: usize| u16::try_from(high.checked_sub(low)?).ok();
        if let Some(source) = source_of(new.sp) {
            let depth = gap(old.bp, source)?;
            let is_usual = is_from_frame_pointer && source_of(new.bp) == Some(old.bp);
            return is_usual.then_some(Self::Realigned { depth });
        }
        let saved = if new.bp == old.bp {
            0
        } else {
            gap(new.sp, source_of(new.bp)?)?
        };
        let distance = gap(
            new.sp,
            if is_from_frame_pointer {
                old.bp
            } else {
                old.sp
            },
        )?;
        if source_of(new.ip)? + WORD != new.sp || saved > distance {
            None
        } else if is_from_frame_pointer {
            Some(Self::FromFramePointer { distance, saved })
        } else {
            Some(Self::FromStackPointer { distance, saved })
        }
    }
}

/// A frame of the current stack.
#[derive(Clone, Copy)]
pub(crate) struct Cursor {
    address: usize,
    stack_pointer: usize,
    frame_pointer: usize,
}

impl Cursor {
    /// The frame of the function that this is inlined in. It is useless without [`HAS_RULES`].
    #[inline(always)]
    pub(crate) fn here() -> Self {
        #[cfg(not(all(CONFIG_X86_64, CONFIG_UNWINDER_ORC)))]
        let (address, stack_pointer, frame_pointer) = (0, 0, 0);
        #[cfg(all(CONFIG_X86_64, CONFIG_UNWINDER_ORC))]
        let (address, stack_pointer, frame_pointer);
        #[cfg(all(CONFIG_X86_64, CONFIG_UNWINDER_ORC))]
        // SAFETY: This only reads three registers. Without `nostack`, the frame is complete here.
        unsafe {
            core::arch::asm!(
                "lea rax, [rip]",
                "mov r8, rsp",
                "mov r9, rbp",
                out("rax") address,
                out("r8") stack_pointer,
                out("r9") frame_pointer,
                options(preserves_flags),
            );
        }
        Self {
            address,
            stack_pointer,
            frame_pointer,
        }
    }

    /// The address at which the frame's function goes on.
    #[inline(always)]
    pub(crate) fn address(self) -> usize {
        self.address
    }

    /// The frame of the caller. Fails if the frame pointer is needed, and does not lie in this frame.
    ///
    /// # Safety
    ///
    /// The function that called [`Self::here`] has not returned. `step` was learnt for
    /// [`Self::address`], and the code there has not been unloaded since.
    #[inline(always)]
    pub(crate) unsafe fn up(self, step: Step) -> Option<Self> {
        // SAFETY: The frame is live, and its rule names only words within it.
        let word = |base: usize, below: usize| unsafe {
            (base.wrapping_sub(below) as *const usize).read_volatile()
        };
        let (stack_pointer, frame_pointer) = (self.stack_pointer, self.frame_pointer);
        let above = |base: usize, distance: u16, saved: u16| {
            let top = base.wrapping_add(distance.into());
            (
                top,
                if saved == 0 {
                    frame_pointer
                } else {
                    word(top, saved.into())
                },
            )
        };
        let (stack_pointer, frame_pointer) = match step {
            Step::FromStackPointer { distance, saved } => above(stack_pointer, distance, saved),
            _ if frame_pointer.wrapping_sub(stack_pointer) > LARGEST_FRAME => return None,
            Step::FromFramePointer { distance, saved } => above(frame_pointer, distance, saved),
            Step::Realigned { depth } => {
                (word(frame_pointer, depth.into()), word(frame_pointer, 0))
            }
        };
        Some(Self {
            address: word(stack_pointer, WORD),
            stack_pointer,
            frame_pointer,
        })
    }
}

/// Fills `room` with return addresses from the kernel's unwinder, starting with that of this call.
#[inline(always)]
pub(crate) fn by_kernel(room: &mut [usize]) -> &[usize] {
    // SAFETY: The shim writes no more addresses than the room that it is told of.
    let len = unsafe { c::shim_stack_save(room.as_mut_ptr(), room.len() as u32) };
    room.get(..len as usize).unwrap_or_default()
}

/// The room for [`full_name`].
pub(crate) const NAME_BYTES: usize = c::SHIM_SYMBOL_BYTES as usize;

/// Names a return address as `function+offset/size [module]`, however long that is.
pub(crate) fn full_name(address: usize, room: &mut [u8; NAME_BYTES]) -> Option<&[u8]> {
    // SAFETY: The shim has checked that the longest name fits this room.
    let len = unsafe { c::shim_name_return_address(room.as_mut_ptr().cast(), address) };
    // Without a symbol, the kernel prints the address, which must stay secret.
    room.get(..len).filter(|name| !name.starts_with(b"0x"))
}
