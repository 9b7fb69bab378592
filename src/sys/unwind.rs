// SPDX-License-Identifier: GPL-2.0

//! A stack walk that takes a few instructions for each frame, where the kernel's takes a thousand.
//!
//! With the ORC unwinder, each return address has one rule that leads to its caller's frame.
//! [`Rule::learn`] finds that rule once, by watching the kernel unwind a made-up stack. [`by_rules`]
//! remembers it here, and attaching beside all else that it knows of the address. Both forget it
//! when the code is unloaded. Any context, unless noted.

use super::{
    c,
    memo::{Memo, Table},
};
use crate::policy::roles::Role;
use kernel::prelude::*;

/// Whether this kernel has such rules. The others have frame pointers, which are quick to follow.
pub(crate) const HAS_RULES: bool = cfg!(all(CONFIG_X86_64, CONFIG_UNWINDER_ORC));

const WORD: usize = size_of::<usize>();

/// No frame of the kernel's is larger, and the made-up stack has no room for one.
const LARGEST_FRAME: usize = 8192;

/// The rules of the addresses that [`by_rules`] has met.
static RULES: Memo = Memo::new();

/// Makes [`Rule::learn`] ready. Returns whether its rules give the same frames as the kernel's
/// unwinder; if not, they must not be used. May sleep.
#[inline(never)]
pub(crate) fn prepare() -> bool {
    // SAFETY: The shim only fills an array of its own, with the same words each time.
    unsafe { c::shim_unwind_prepare() };
    let mut room = [0; 5];
    let expected = by_kernel(&mut room);
    let (mut cursor, mut compared) = (Cursor::here(), 0);
    // Each begins with an address of its own in this function.
    for &address in expected.iter().skip(1).filter(|_| HAS_RULES) {
        let Rule::Up(step) = Rule::learn(cursor.address) else {
            break;
        };
        // SAFETY: This function has not returned, and the step is that of a frame of its stack.
        match unsafe { cursor.up(step) } {
            Some(caller) if caller.address == address => {
                (cursor, compared) = (caller, compared + 1)
            }
            // Under a tracer, a trampoline may end the comparison early. What came before it counts.
            Some(caller) if role_of(caller.address) == Some(Role::Trampoline) => break,
            _ => return false,
        }
    }
    compared > 0
}

/// Lets [`by_rules`] remember rules from now on, if this kernel has any that can be trusted. May
/// sleep.
pub(super) fn remember_rules() -> Result {
    if RULES.table().is_none() && prepare() {
        RULES.prepare()?;
    }
    Ok(())
}

/// Forgets the rules of [`by_rules`]. Call this whenever a module's code comes or goes.
pub(super) fn forget_rules() {
    RULES.clear();
}

/// Frees the memory of the rules. May sleep.
///
/// # Safety
///
/// No other function of this file is running.
pub(super) unsafe fn free_rules() {
    // SAFETY: Only this file uses the table.
    unsafe { RULES.free() }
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
    fn learn(address: usize) -> Option<Self> {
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

/// What a walk does at the frame of some code address.
#[derive(Clone, Copy)]
pub(crate) enum Rule {
    /// It goes on to the caller.
    Up(Step),
    /// It ends, since a system call, an interrupt or the like began here.
    Last,
    /// Only the kernel's unwinder can go on.
    Unknown,
}

/// The role of the code at a return address, unless that may go without notice and other code take
/// its place, as a BPF program or a trampoline of ftrace's may.
fn role_of(address: usize) -> Option<Role> {
    let mut room = [0; NAME_BYTES];
    let name = full_name(address, &mut room)?;
    let last_word = name.rsplit(|&byte| byte == b' ').next()?;
    if last_word == b"[bpf]" || last_word.starts_with(b"[__builtin__") {
        None
    } else if last_word.ends_with(b"]") {
        Some(Role::Plain)
    } else {
        Some(Role::in_kernel(name))
    }
}

impl Rule {
    /// The bits that [`Self::pack`] has for each distance.
    const FIELD_BITS: u32 = LARGEST_FRAME.ilog2() + 1;

    /// Finds the rule of an address on the current stack, in thousands of instructions. Needs
    /// [`prepare`].
    fn learn(address: usize) -> Self {
        Self::learn_for(address, role_of(address))
    }

    /// Like [`Self::learn`], for a caller that knows the code's role. That is `None` for code that
    /// may go without notice.
    pub(crate) fn learn_for(address: usize, role: Option<Role>) -> Self {
        match role {
            None | Some(Role::Trampoline) => Self::Unknown,
            Some(Role::Boundary) => Self::Last,
            Some(_) => Step::learn(address).map_or(Self::Unknown, Self::Up),
        }
    }

    /// Returns the rule in 32 bits. A distance lies within the made-up stack, and so fits its field.
    fn pack(self) -> u32 {
        let (kind, distance, saved): (u32, u16, u16) = match self {
            Self::Unknown => (0, 0, 0),
            Self::Last => (1, 0, 0),
            Self::Up(Step::FromStackPointer { distance, saved }) => (2, distance, saved),
            Self::Up(Step::FromFramePointer { distance, saved }) => (3, distance, saved),
            Self::Up(Step::Realigned { depth }) => (4, depth, 0),
        };
        (kind << Self::FIELD_BITS | u32::from(saved)) << Self::FIELD_BITS | u32::from(distance)
    }

    /// Undoes [`Self::pack`].
    #[inline(always)]
    fn unpack(bits: u32) -> Self {
        let field = |index: u32| (bits >> (index * Self::FIELD_BITS)) % (1 << Self::FIELD_BITS);
        let (distance, saved) = (field(0) as u16, field(1) as u16);
        match field(2) {
            2 => Self::Up(Step::FromStackPointer { distance, saved }),
            3 => Self::Up(Step::FromFramePointer { distance, saved }),
            4 => Self::Up(Step::Realigned { depth: distance }),
            1 => Self::Last,
            _ => Self::Unknown,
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

/// Fills `room` with the addresses of the frames from this one to the first whose rule is
/// [`Rule::Last`], and returns how many. Fails if only the kernel's unwinder can do that.
#[inline(always)]
pub(super) fn by_rules(room: &mut [usize]) -> Option<usize> {
    #[cold]
    #[inline(never)]
    fn learn(rules: Table<'_>, address: usize) -> u32 {
        let rule = Rule::learn(address).pack();
        rules.add(address as u64, rule);
        rule
    }

    let rules = RULES.table().filter(|_| HAS_RULES)?;
    let mut cursor = Cursor::here();
    for (len, place) in room.iter_mut().enumerate() {
        *place = cursor.address;
        let known = rules.find(cursor.address as u64);
        match Rule::unpack(known.unwrap_or_else(|| learn(rules, cursor.address))) {
            // SAFETY: This function has not returned. The step is that of this address, and is
            // forgotten when its code is unloaded.
            Rule::Up(step) => cursor = unsafe { cursor.up(step) }?,
            Rule::Last => return Some(len + 1),
            Rule::Unknown => return None,
        }
    }
    Some(room.len())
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
