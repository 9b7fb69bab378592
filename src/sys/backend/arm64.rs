// SPDX-License-Identifier: GPL-2.0

//! The fast paths' primitives in inline assembly, for the arm64 configurations that `features.mk`
//! lists.
//!
//! The safety requirements of each function are the same in every back end. `check.rs` compares
//! them with the kernel's own at load.

use super::{
    backend_inline::{head_of, tracing_branch},
    c,
    percpu::Gate,
};
use core::{
    arch::{asm, global_asm},
    hint::assert_unchecked,
    ptr::NonNull,
    sync::atomic::{compiler_fence, AtomicU8, Ordering::*},
};
use kernel::{
    bindings::{self, page, task_struct},
    page::PAGE_SHIFT,
};

pub(crate) use super::backend_inline::is_valid_pointer;

pub(super) use super::backend_counters::{add_at, increment_at, overdraws, overfills};

pub(crate) const NAME: &str = "arm64";

/// The kernel's `ALTERNATIVE()`: at load, `$new` replaces `$old` if the CPUs have the capability in
/// the operand `capability`. The two must be equally long, or the `.org` lines fail.
#[rustfmt::skip]
macro_rules! alternative {
    ($old:literal, $new:literal) => {
        concat!(
            "661: ", $old, "\n662:\n",
            ".pushsection .altinstructions, \"a\"\n",
            ".word 661b - ., 663f - .\n",
            ".hword {capability}\n",
            ".byte 662b - 661b, 664f - 663f\n",
            ".popsection\n",
            ".subsection 1\n",
            "663: ", $new, "\n664:\n",
            ".org . - (664b - 663b) + (662b - 661b)\n",
            ".org . - (662b - 661b) + (664b - 663b)\n",
            ".previous",
        )
    };
}

/// Returns the copy of `area` of the CPU that the task is on at this moment.
#[inline(always)]
fn this_cpu<T>(area: *mut T) -> *mut T {
    let offset: usize;
    // SAFETY: This only reads the register with the CPU's offset. A kernel that runs as a
    // hypervisor's host keeps that in another one.
    unsafe {
        asm!(
            alternative!("mrs {offset}, tpidr_el1", "mrs {offset}, tpidr_el2"),
            offset = out(reg) offset,
            capability = const bindings::ARM64_HAS_VIRT_HOST_EXTN,
            options(pure, readonly, nostack, preserves_flags),
        );
    }
    area.addr().wrapping_add(offset) as *mut T
}

/// Returns the addresses of the task's preemption count, and of the word that holds both the count
/// and the inverted need-resched flag.
#[inline(always)]
fn preemption() -> (*mut u32, *mut u64) {
    let task: *mut task_struct;
    // SAFETY: This is `current`, which is the same for as long as a function runs, and is valid.
    unsafe {
        asm!("mrs {}, sp_el0", out(reg) task, options(pure, nomem, nostack, preserves_flags));
        let both = &raw mut (*task).thread_info.__bindgen_anon_1;
        (&raw mut (*both).preempt.count, both.cast())
    }
}

/// Keeps the task on its CPU, and returns that CPU's copy of `area`.
///
/// # Safety
///
/// `area` is a per-CPU pointer, and [`unpin`] follows in the same context.
#[inline(always)]
pub(super) unsafe fn pin<T>(area: *mut T) -> *mut T {
    let (count, _) = preemption();
    // SAFETY: This is `preempt_disable()`. An interrupt leaves the count as it found it.
    unsafe { count.write_volatile(count.read_volatile().wrapping_add(1)) };
    compiler_fence(SeqCst);
    let copy = this_cpu(area);
    // SAFETY: No CPU's copy lies at address 0.
    unsafe { assert_unchecked(!copy.is_null()) };
    copy
}

/// Lets the task move to another CPU again.
///
/// # Safety
///
/// Ends one call of [`pin`].
#[inline(always)]
pub(super) unsafe fn unpin() {
    let (count, with_flag) = preemption();
    compiler_fence(SeqCst);
    // SAFETY: This is `preempt_enable()`. The flag is read after the count is written, since an
    // interrupt may change it until then. Zero in both means "reschedule".
    unsafe {
        count.write_volatile(count.read_volatile().wrapping_sub(1));
        asm!(
            "cbz {word}, {reschedule}",
            word = in(reg) with_flag.read_volatile(),
            reschedule = label { reschedule() },
            options(nomem, nostack, preserves_flags),
        );
    }
}

/// Calls the scheduler through a thunk that saves the registers, so that a fast path need not.
#[inline(always)]
fn reschedule() {
    // SAFETY: The thunk keeps every register but the three that a call may lose on its way.
    unsafe { asm!("bl rust_slab_reschedule", out("x16") _, out("x17") _, out("x30") _) };
}

// The thunk of `reschedule`. The hint is `bti c`, for a call that comes through the module's PLT.
global_asm!(
    ".pushsection .text",
    ".balign 4",
    ".type rust_slab_reschedule, %function",
    "rust_slab_reschedule:",
    "hint #34",
    "stp x29, x30, [sp, #-160]!",
    "mov x29, sp",
    ".irp number, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15",
    "str x\\number, [sp, #16 + 8 * \\number]",
    ".endr",
    "str x18, [sp, #144]",
    "bl {schedule}",
    "ldr x18, [sp, #144]",
    ".irp number, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15",
    "ldr x\\number, [sp, #16 + 8 * \\number]",
    ".endr",
    "ldp x29, x30, [sp], #160",
    "ret",
    ".size rust_slab_reschedule, . - rust_slab_reschedule",
    ".popsection",
    schedule = sym c::shim_preempt_schedule,
);

/// Adds to this CPU's copy of a counter, safely against interrupts.
///
/// # Safety
///
/// `counter` is a valid per-CPU pointer.
#[inline(always)]
pub(super) unsafe fn add(counter: *mut usize, amount: usize) {
    // SAFETY: The requirement is the same.
    unsafe { add_return(counter, amount) };
}

/// Like [`add`], but returns the sum.
///
/// The task is not pinned. If it has just moved, it adds to the copy of the CPU that it has left,
/// which loses nothing because the addition is atomic.
///
/// # Safety
///
/// As for [`add`].
#[inline(always)]
pub(super) unsafe fn add_return(counter: *mut usize, amount: usize) -> usize {
    let sum;
    // SAFETY: Either sequence is a relaxed atomic addition to one CPU's copy of the counter.
    unsafe {
        asm!(
            ".arch_extension lse",
            alternative!(
                "2: ldxr {sum}, [{copy}]; add {sum}, {sum}, {amount}
                 stxr {lost:w}, {sum}, [{copy}]; cbnz {lost:w}, 2b",
                "ldadd {amount}, {sum}, [{copy}]; add {sum}, {sum}, {amount}; nop; nop"
            ),
            copy = in(reg) this_cpu(counter),
            amount = in(reg) amount,
            sum = out(reg) sum,
            lost = out(reg) _,
            capability = const bindings::ARM64_HAS_LSE_ATOMICS,
            options(nostack, preserves_flags),
        );
    }
    sum
}

/// Loads `byte` with acquire ordering.
///
/// The compiler's instruction for that also waits for earlier release stores, such as the one that
/// ended the last fast path. Newer CPUs have one that does not.
#[inline(always)]
fn load_acquire(byte: &AtomicU8) -> u32 {
    let value: u32;
    // SAFETY: Either instruction only reads the byte, and clears the rest of the register. The
    // block is a compiler barrier.
    unsafe {
        asm!(
            ".arch_extension rcpc",
            alternative!("ldarb {value:w}, [{byte}]", "ldaprb {value:w}, [{byte}]"),
            byte = in(reg) byte,
            value = lateout(reg) value,
            capability = const bindings::ARM64_HAS_LDAPR,
            options(nostack, preserves_flags),
        );
    }
    value
}

/// Takes a [`Gate`] for its own CPU, to which the caller is pinned. Returns false if the copy is in
/// use, or one of `BARS` is set.
#[inline(always)]
pub(super) fn enter<const BARS: u8>(gate: &Gate) -> bool {
    if !gate.idle.load(Relaxed) {
        return false;
    }
    // An interrupt between the load and the store leaves the flag as it found it.
    gate.idle.store(false, Relaxed);
    if load_acquire(&gate.bars) & u32::from(BARS) == 0 {
        return true;
    }
    leave_barred(gate)
}

/// Gives a [`Gate`] back. This is marked as cold to keep it out of the fast path's way.
#[cold]
#[inline(always)]
fn leave_barred(gate: &Gate) -> bool {
    gate.idle.store(true, Release);
    false
}

/// Returns whether one of our tracepoints is on.
#[inline(always)]
pub(super) fn is_tracing() -> bool {
    tracing_branch!()
}

/// The kernel's `PAGE_OFFSET`, where the linear map starts.
const LINEAR_START: usize = usize::MAX << bindings::VA_BITS;

/// The kernel's `PAGE_END`, where the room for the linear map ends.
const LINEAR_END: usize = usize::MAX << (bindings::VA_BITS_MIN - 1);

/// The kernel's `VMEMMAP_END`. Below it is the room for the `struct page`s of the whole linear map.
const PAGES_END: usize = usize::MAX << 30;

/// Does nothing, since [`head_page`] covers all memory that could ever be added.
pub(super) fn cover_new_block() {}

/// Returns the address of the `struct page` for an address in the linear map.
#[inline(always)]
fn page_of(address: usize) -> usize {
    let below_end = (LINEAR_END >> PAGE_SHIFT).wrapping_sub(address >> PAGE_SHIFT);
    PAGES_END.wrapping_sub(below_end.wrapping_mul(size_of::<page>()))
}

/// Returns the first page of the block around `address`. If the block is not ours, the result may
/// be `None` or any page.
#[inline(always)]
pub(super) fn head_page(address: usize) -> Option<NonNull<page>> {
    if !(LINEAR_START..LINEAR_END).contains(&address) {
        return None;
    }
    let page = page_of(address);
    // SAFETY: Most of the linear map has no memory, and so no `struct page`. The exception table
    // entry turns the fault of reading one into a jump, and names the zero register for both results.
    unsafe {
        asm!(
            "2: ldrb wzr, [{page}]",
            ".pushsection __ex_table, \"a\"",
            ".balign 4",
            ".long 2b - ., {hole} - .",
            ".short {kind}, 31 << 5 | 31",
            ".popsection",
            page = in(reg) page,
            kind = const bindings::EX_TYPE_KACCESS_ERR_ZERO,
            hole = label { return None },
            options(nostack, preserves_flags),
        );
    }
    // SAFETY: The probe has just read this `struct page`.
    Some(unsafe { head_of(page) })
}

/// Like [`head_page`], without checking the address.
///
/// # Safety
///
/// `address` lies in pages from the page allocator.
#[inline(always)]
pub(super) unsafe fn own_head_page(address: usize) -> NonNull<page> {
    // SAFETY: Such an address has a `struct page`.
    unsafe { head_of(page_of(address)) }
}
